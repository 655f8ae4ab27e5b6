"""A file that is validated but not yet loaded: its rows as Parquet, and the batches they go in."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from ...core.columns import COLUMNS, KINDS, Kind
from .warehouse import BATCH_ROWS

# Every row spans the days from first_day to last_day, both included. `months` is 1, 3 or 12 where
# the span is a calendar period, and 0 where the file gave dates (a spell, or an accident's day).
_SPAN = [
    ("line", pa.int64()),
    ("first_day", pa.date32()),
    ("last_day", pa.date32()),
    ("months", pa.int8()),
    ("segment", pa.string()),
]
_TYPES = {
    "id": pa.string(),
    "date": pa.date32(),
    "number": pa.float64(),
    "count": pa.int64(),
    "yes_no": pa.bool_(),
}
_TEXTS = {
    "exposures": ["factors", "report_by"],  # JSON objects of column to category, keys sorted
    "claims": ["text", "text_hash"],  # the text is shown while the claim waits for its cover
    "totals": [],
}


def _row_schema(kind: Kind) -> pa.Schema:
    stored = [column for column in COLUMNS[kind].values() if column.stored]
    own = [(column.name, _TYPES[column.type]) for column in stored if not column.gives_span]
    if kind == "exposures":
        own.append(("is_cancelled", pa.bool_()))
    return pa.schema([*_SPAN, *own, *((name, pa.string()) for name in _TEXTS[kind])])


ROW_SCHEMAS = {kind: _row_schema(kind) for kind in KINDS}

# A row per line and broken rule.
QUARANTINE_SCHEMA = pa.schema(
    [
        ("line", pa.int64()),
        ("rule", pa.string()),
        ("cause", pa.string()),
        ("text", pa.string()),
        ("amount", pa.float64()),
        ("policy_id", pa.string()),
        ("claim_id", pa.string()),
    ]
)


@dataclass(frozen=True)
class Check:
    """The result of one expectation."""

    suite: Literal["rows", "delivery"]
    rule: str
    passed: bool
    failures: int  # rows that broke it; 0 for a rule about the whole delivery
    detail: str  # a plain sentence without policy ids


@dataclass(frozen=True)
class Staged:
    """One file as Parquet. rows_read = rows in `rows` + rows_filtered + rows_quarantined."""

    kind: Kind
    file: Path
    rows: Path  # in ROW_SCHEMAS[kind], by line
    quarantine: Path  # in QUARANTINE_SCHEMA
    period: str | None  # the `period` setting, if the file needed it
    rows_read: int
    rows_filtered: int
    rows_quarantined: int
    profile: dict[str, Any]  # JSON figures that later deliveries are compared with
    checks: tuple[Check, ...]
    warnings: tuple[str, ...]


@contextmanager
def staged_writer(path: Path, schema: pa.Schema) -> Generator[pq.ParquetWriter]:
    """A Parquet writer that is set for speed rather than size, since the file is read once."""
    repeated = ["first_day", "last_day", "months", "segment", "factors", "report_by", "rule"]
    options: dict[str, Any] = {"use_dictionary": repeated, "write_statistics": False}
    with (
        pa.OSFile(str(path), "wb") as file,
        pq.ParquetWriter(file, schema, compression="none", **options) as writer,
    ):
        yield writer


def staged_batches(path: Path) -> Iterator[pa.RecordBatch]:
    # Arrow opens the file, since DuckDB would take * or [ in the workspace's path for a pattern.
    with pa.OSFile(str(path)) as file:
        yield from pq.ParquetFile(file, pre_buffer=False).iter_batches(
            BATCH_ROWS, use_threads=False
        )


def in_batches_of(size: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The same rows in batches of `size`. Only the last may be smaller, and none is empty."""
    held: list[pa.RecordBatch] = []
    room = size
    for batch in batches:
        while len(batch) >= room:
            yield _joined([*held, batch[:room]])
            batch, held, room = batch[room:], [], size
        if len(batch):
            held.append(batch)
            room -= len(batch)
    if held:
        yield _joined(held)


def _joined(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    return batches[0] if len(batches) == 1 else pa.concat_batches(batches)
