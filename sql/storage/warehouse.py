"""A short-lived connection to the DuckDB file, which runs the queries by name."""

import os
import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from ...core.errors import BusyError, PremiaError
from .files import retry_while_busy

if TYPE_CHECKING:
    import pyarrow as pa

Row = dict[str, Any]

BATCH_ROWS = 122_880  # one of DuckDB's row groups
SAFE_CONFIG = {
    "autoinstall_known_extensions": False,
    # In DuckDB 2.0.1 it silently mixes up the columns of a table that a subquery joins twice.
    "disabled_optimizers": "common_subplan",
}

_SQL = Path(__file__).parents[1]
_QUERY_NAME = re.compile(r"^-- name: (\w+)\n", re.MULTILINE)
_LOCK_WAIT_SECONDS = 30
_DAMAGED = re.compile(r"Corrupt database|Could not read enough bytes|Serialization Error")
# These are DuckDB's own words. Those of Windows, which come before them, are translated.
_HOLDER = re.compile(r"(?:lock is held in|File is already open in)\s+(.+?) \(PID (\d+)\)")
_HELD = re.compile(r"Could not set lock|File is already open in|used by another process")


@cache
def query(name: str) -> str:
    """`versions/newest` is what follows the line `-- name: newest` in versions.sql."""
    module, _, own = name.partition("/")
    return queries_of(module)[own]


def queries_of(module: str) -> dict[str, str]:
    [file] = _SQL.glob(f"*/{module}.sql")
    return named_queries(file)


def named_queries(file: Path) -> dict[str, str]:
    _, *parts = _QUERY_NAME.split(file.read_text(encoding="utf-8"))
    return dict(zip(parts[::2], parts[1::2], strict=True))


class Warehouse:
    """Runs the named queries. Users' text reaches SQL only as a bound value."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self.temporary_tables: dict[tuple[str, ...], str] = {}  # by what they were made from
        self.saved_relations: dict[tuple[str, ...], Path] = {}  # those of earlier connections

    def run(self, name: str, /, **values: Any) -> duckdb.DuckDBPyConnection:
        return self.connection.execute(query(name), values or None)

    def rows(self, name: str, /, **values: Any) -> list[Row]:
        return as_rows(self.run(name, **values))

    def row(self, name: str, /, **values: Any) -> Row | None:
        return next(iter(self.rows(name, **values)), None)

    def value(self, name: str, /, **values: Any) -> Any:
        found = self.run(name, **values).fetchall()
        return found[0][0] if found else None

    def table(self, name: str, /, **values: Any) -> "pa.Table":
        return self.connection.sql(query(name), params=values or None).to_arrow_table()

    def stream(self, name: str, /, **values: Any) -> "pa.RecordBatchReader":
        return self.connection.sql(query(name), params=values or None).to_arrow_reader(BATCH_ROWS)

    @contextmanager
    def registered(self, name: str, data: Any) -> Generator[None]:
        """Lets queries read Arrow data as a table."""
        self.connection.register(name, data)
        try:
            yield
        finally:
            with suppress(duckdb.Error):  # a failed transaction refuses this too
                self.connection.unregister(name)

    def append(self, table: str, rows: "Sequence[Mapping[str, Any]] | pa.Table") -> None:
        import pyarrow as pa

        if len(rows):
            data = rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(list(rows))
            with self.registered("new_rows", data):
                self.connection.execute(f"INSERT INTO {table} BY NAME FROM new_rows")

    @contextmanager
    def transaction(self) -> Generator[None]:
        self.connection.begin()
        try:
            yield
        except BaseException:
            with suppress(duckdb.Error):  # the first fault is the one to report
                self.connection.rollback()
            raise
        self.connection.commit()


def as_rows(result: duckdb.DuckDBPyConnection) -> list[Row]:
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


@contextmanager
def connect(path: Path, *, write: bool = False) -> Generator[Warehouse]:
    connection = retry_while_busy(lambda: _open(path, write), _LOCK_WAIT_SECONDS)
    try:
        connection.execute("SET enable_progress_bar = false")
        yield Warehouse(connection)
    except duckdb.Error as fault:
        if cure := _cure(fault):
            raise PremiaError(f"{path}: {_first_line(fault)}\n{cure}") from None
        raise
    finally:
        connection.close()


def _cure(fault: duckdb.Error) -> str | None:
    """What the user can do about a fault of the file or the machine. None for other faults."""
    if _DAMAGED.search(str(fault)):
        return "The file is damaged. Keep a copy of it, and restore a backup."
    if isinstance(fault, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException):
        return (
            "Check that the disk has room and is writable, then try again. Nothing is half written."
        )
    if isinstance(fault, duckdb.OutOfMemoryException):
        return "Raise PREMIA_DUCKDB_MEMORY (to 4GB, say), and check that the disk has room."
    return None


def _open(path: Path, write: bool) -> duckdb.DuckDBPyConnection:
    config: dict[str, Any] = {
        **SAFE_CONFIG,
        "storage_compatibility_version": "v1.4.0",
        "memory_limit": os.environ.get("PREMIA_DUCKDB_MEMORY", "1GB"),
    }
    try:
        return duckdb.connect(path, read_only=not write, config=config)
    except duckdb.Error as fault:
        if holder := _holder(fault):
            raise BusyError(
                f"{path} is held by {holder}. Close it there and try again. "
                "Dashboards can read published/ instead, which needs no lock."
            ) from None
        cure = "Check its permissions and the disk's free space, or restore a backup."
        if "replaying WAL" in str(fault):
            cure = f"If you restored a backup, move the old file's {path.name}.wal away."
        raise PremiaError(f"{path} cannot be opened: {_first_line(fault)}\n{cure}") from None


def _holder(fault: duckdb.Error) -> str | None:
    if found := _HOLDER.search(str(fault)):
        return f"{found[1]} (process {found[2]})"
    if isinstance(fault, duckdb.ConnectionException):
        return f"another connection in this program (process {os.getpid()})"
    return "another program" if _HELD.search(str(fault)) else None


def _first_line(fault: Exception) -> str:
    return str(fault).splitlines()[0]
