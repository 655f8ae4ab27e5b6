"""Tables and files that jobs pass to each other, and that last as long as one run."""

import shutil
import weakref
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Protocol, Self

import pyarrow as pa


class Scratch(Protocol):
    """Whatever is written again under a name replaces it whole, so that a job may run twice."""

    def write(self, name: str, table: pa.Table) -> None: ...

    def read(self, name: str) -> pa.Table: ...

    def send(self, name: str, file: Path) -> None: ...

    def fetch(self, name: str, file: Path) -> None: ...


@dataclass(frozen=True)
class LocalScratch:
    """Its tables are Arrow files, which are mapped into memory and need no decoding."""

    folder: Path

    @classmethod
    def temporary(cls, within: Path | None = None) -> Self:
        """The folder goes when nothing refers to it any longer."""
        scratch = cls(Path(mkdtemp(prefix="premia-rows-", dir=within)))
        weakref.finalize(scratch, shutil.rmtree, scratch.folder, ignore_errors=True)
        return scratch

    def writer(self, name: str, schema: pa.Schema) -> pa.ipc.RecordBatchStreamWriter:
        return pa.ipc.new_stream(str(self.folder / name), schema)

    def write(self, name: str, table: pa.Table) -> None:
        self.remove(name)  # a table that was read from it stays whole
        with self.writer(name, table.schema) as writer:
            writer.write_table(table)

    def read(self, name: str) -> pa.Table:
        with pa.memory_map(str(self.folder / name)) as file:
            return pa.ipc.open_stream(file).read_all()

    def remove(self, name: str) -> None:
        (self.folder / name).unlink(missing_ok=True)

    def send(self, name: str, file: Path) -> None:
        shutil.copyfile(file, self.folder / name)

    def fetch(self, name: str, file: Path) -> None:
        shutil.copyfile(self.folder / name, file)
