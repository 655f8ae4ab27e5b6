"""The folder or bucket of cluster.scratch, through which rows pass to and from workers."""

from collections.abc import Generator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import PremiaError
from ...sql.ledger.identity import folder_key
from .locations import Location, located


@dataclass(frozen=True)
class SharedScratch:
    address: str
    folder: str  # of this run, below the address

    def write(self, name: str, table: pa.Table) -> None:
        with TemporaryDirectory(prefix="premia-rows-") as folder:
            file = Path(folder) / "rows"
            with pa.OSFile(str(file), "wb") as opened:
                pq.write_table(table, opened, use_dictionary=False, write_statistics=False)
            self.send(f"{name}.parquet", file)

    def read(self, name: str) -> pa.Table:
        with self._located() as root:
            content = root.system.cat_file((root / self.folder / f"{name}.parquet").path)
        return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)

    def send(self, name: str, file: Path) -> None:
        with self._located() as root:
            (root / self.folder / name).upload(file)

    def fetch(self, name: str, file: Path) -> None:
        with self._located() as root:
            (root / self.folder / name).download(file)

    def clear(self) -> None:
        with self._located() as root, suppress(FileNotFoundError):
            root.system.rm((root / self.folder).path, recursive=True)

    def _located(self) -> AbstractContextManager[Location]:
        return located(self.address, "cluster.scratch", Path())


@contextmanager
def shared_scratch(address: str | None, owner: Path | None) -> Generator[SharedScratch | None]:
    """`owner` is a folder that one run at a time has. What a killed run of it left is removed."""
    if address is None:
        yield None
        return
    key = folder_key(owner) if owner else uuid4().hex
    owned = SharedScratch(address, f"premia-{key[:12]}")
    owned.clear()
    try:  # a folder of its own, since a worker may still be writing for the killed run
        yield SharedScratch(address, f"{owned.folder}/{uuid4().hex[:12]}")
    finally:
        with suppress(PremiaError):  # the next run tries again
            owned.clear()
