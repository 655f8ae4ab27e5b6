"""published/: each published version as Parquet, and a pointer to the one in force.

The warehouse is the record. These files follow it, and can always be made from it again.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from ..ledger.digest import digest
from ..ledger.seals import Part, seal_of
from .atomic_files import remove_drafts, replaced
from .warehouse import BATCH_ROWS, Warehouse
from .workspace import Workspace

_TABLES = ("premia", "parameters")
_POINTER = "current.json"


def bring_up_to_date(workspace: Workspace) -> list[str]:
    """Writes whatever is missing, the pointer last, and names it. The caller is the writer."""
    remove_drafts(workspace.published)
    written = []
    pointer_file = workspace.published / _POINTER
    with workspace.read() as warehouse:
        pointer, in_force = _pointer(warehouse), warehouse.value("versions/in_force")
        moves = pointer and not (pointer_file.exists() and pointer_file.read_bytes() == pointer)
        for version, table in _expected(warehouse):
            path = workspace.published / _name(version, table)
            # After a backup is restored, files of this number may be another version's.
            doubted = moves and version == in_force
            if not path.exists() or (doubted and not _holds(path, warehouse, version, table)):
                write_parquet(_rows(warehouse, version, table), path)
                written.append(_name(version, table))
    if pointer and moves:
        with replaced(pointer_file) as draft:
            draft.write_bytes(pointer)
        written.append(_POINTER)
    return written


def altered_files(workspace: Workspace, warehouse: Warehouse) -> Iterator[str]:
    for version, table in _expected(warehouse):
        path = workspace.published / _name(version, table)
        if path.exists() and not _holds(path, warehouse, version, table):
            yield (
                f"published/{_name(version, table)} differs from version {version} in the "
                "warehouse. If the warehouse is sound, delete the file and verify again."
            )
    yield from _pointer_ahead(workspace, warehouse)


def _pointer_ahead(workspace: Workspace, warehouse: Warehouse) -> Iterator[str]:
    """A crash can leave the pointer behind the warehouse, but never ahead of it."""
    latest = warehouse.value("events/latest_time")
    with suppress(OSError, ValueError, KeyError, TypeError):  # it is then written again
        pointer = json.loads((workspace.published / _POINTER).read_bytes())
        since = datetime.fromisoformat(pointer["valid_from"]).replace(tzinfo=None)
        if latest is None or since > latest:
            yield (
                f"published/{_POINTER} puts version {pointer['version']} in force from "
                f"{pointer['valid_from']}, after the last event: later events were deleted. If "
                "you restored a backup, delete the file and verify again."
            )


def write_parquet(rows: pa.RecordBatchReader, path: Path) -> int:
    count = 0
    with (
        replaced(path) as draft,
        draft.open("wb") as file,
        # Trying a dictionary on ids and premia nearly doubles the time, and saves no space.
        pq.ParquetWriter(file, rows.schema, use_dictionary=False) as writer,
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
    """With the columns that the version had when it was made, whichever release writes them."""
    seal = seal_of(warehouse, Part("version", version, table))
    rows = warehouse.stream(f"versions/{table}", version=version)
    columns = seal["column_names"] if seal else rows.schema.names
    schema = pa.schema([rows.schema.field(name) for name in columns])
    return pa.RecordBatchReader.from_batches(schema, (batch.select(columns) for batch in rows))


def _pointer(warehouse: Warehouse) -> bytes | None:
    in_force = warehouse.row("versions/in_force")
    if in_force is None:
        return None
    pointer = {
        "version": in_force["version"],
        "valid_from": f"{in_force['valid_from'].isoformat()}Z",
        **{table: _name(in_force["version"], table) for table in _TABLES},
    }
    version = warehouse.rows("versions/one", version=in_force["version"])[0]
    if applies_from := version["applies_from"]:
        pointer["applies_from"] = applies_from.isoformat()
    return (json.dumps(pointer, indent=2) + "\n").encode()


def _holds(path: Path, warehouse: Warehouse, version: int, table: str) -> bool:
    """Whether the file has the sealed columns and rows. Releases may order the rows differently."""
    seal = seal_of(warehouse, Part("version", version, table))
    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file)
            if seal is None or stored.schema_arrow.names != seal["column_names"]:
                return False
            batches = pa.RecordBatchReader.from_batches(stored.schema_arrow, stored.iter_batches())
            with warehouse.registered("published_file", batches):
                rows = warehouse.connection.sql("FROM published_file ORDER BY ALL")
                return digest(rows.to_arrow_reader(BATCH_ROWS)) == seal["digest"]
    except (pa.ArrowException, duckdb.InvalidInputException, OSError):
        return False
