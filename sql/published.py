"""published/: each published version as Parquet, and a pointer to the one in force.

The warehouse is the record. These files follow it, and can always be made from it again.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from .digest import digest
from .files import remove_drafts, replaced
from .warehouse import Warehouse
from .workspace import Workspace

_TABLES = ("premia", "parameters")


def bring_up_to_date(workspace: Workspace) -> list[str]:
    """Writes whatever is missing, the pointer last, and names it. The caller is the writer."""
    remove_drafts(workspace.published)
    written = []
    with workspace.read() as warehouse:
        for version, table in _expected(warehouse):
            if not (path := workspace.published / _name(version, table)).exists():
                write_parquet(_rows(warehouse, version, table), path)
                written.append(_name(version, table))
        pointer = _pointer(warehouse)
    path = workspace.published / "current.json"
    if pointer and not (path.exists() and path.read_bytes() == pointer):
        with replaced(path) as draft:
            draft.write_bytes(pointer)
        written.append(path.name)
    return written


def altered_files(workspace: Workspace, warehouse: Warehouse) -> Iterator[str]:
    for version, table in _expected(warehouse):
        path = workspace.published / _name(version, table)
        if path.exists() and not _holds(path, _rows(warehouse, version, table)):
            yield (
                f"published/{_name(version, table)} differs from version {version} in the "
                "warehouse. If the warehouse is sound, delete the file and verify again."
            )


def write_parquet(rows: pa.RecordBatchReader, path: Path) -> int:
    count = 0
    with (
        replaced(path) as draft,
        draft.open("wb") as file,
        pq.ParquetWriter(file, rows.schema) as writer,
    ):
        for batch in rows:
            writer.write_batch(batch)
            count += len(batch)
    return count


def _expected(warehouse: Warehouse) -> list[tuple[int, str]]:
    versions = warehouse.rows("versions/published")
    return [(row["version"], table) for row in versions for table in _TABLES]


def _name(version: int, table: str) -> str:
    return f"v{version:06d}/{table}.parquet"


def _rows(warehouse: Warehouse, version: int, table: str) -> pa.RecordBatchReader:
    return warehouse.stream(f"versions/{table}", version=version)


def _pointer(warehouse: Warehouse) -> bytes | None:
    in_force = warehouse.row("versions/in_force")
    if in_force is None:
        return None
    pointer = {
        "version": in_force["version"],
        "valid_from": f"{in_force['valid_from'].isoformat()}Z",
        **{table: _name(in_force["version"], table) for table in _TABLES},
    }
    return (json.dumps(pointer, indent=2) + "\n").encode()


def _holds(path: Path, rows: pa.RecordBatchReader) -> bool:
    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file)
            batches = pa.RecordBatchReader.from_batches(stored.schema_arrow, stored.iter_batches())
            return digest(batches) == digest(rows)
    except (pa.ArrowException, OSError):
        return False
