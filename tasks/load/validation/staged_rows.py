"""A file's valid rows on disk, for the questions that take more than one row to answer.

Nothing here holds them all in memory. DuckDB answers the questions, since it can spill to disk.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ....core.arrays import Flags, Floats, Ints
from ....core.arrow import pc
from ....core.sources import Kind
from ....sql.storage.staged import ROW_SCHEMAS, in_batches_of, staged_writer
from ....sql.storage.warehouse import SAFE_CONFIG
from ..columns.layout import Layout
from ..columns.rows import kept_text
from ..columns.spans import OPEN_END
from ..formats.cells import as_floats, trimmed
from ..formats.table import Batch, Table
from .profile import Profiler
from .quarantine import Quarantine

_OWN_IDS = {"exposures": "policy_id", "claims": "claim_id"}

_BATCH_ROWS = 1 << 17
_FEW_ROWS = 1 << 16
_RESULT_ROWS = 1_000_000


class RowSummary:
    """What is noted while the rows are written, by which most files skip the costly checks."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self.rows = 0
        self.profiler = Profiler(kind)
        self.has_open_ends = self.has_blank_ids = False
        # Each row has a higher id than the one before, or is later cover of the same policy.
        self.rows_ascend = kind in _OWN_IDS
        self._last_row: pa.RecordBatch | None = None

    def add(self, batch: pa.RecordBatch) -> None:
        self.rows += len(batch)
        self.profiler.add(batch)
        if self._kind == "exposures":
            self.has_open_ends |= pc.max(batch["last_day"]).value >= OPEN_END
        if self._kind in _OWN_IDS:
            keys = batch.select([_OWN_IDS[self._kind], "first_day", "last_day"])
            self.has_blank_ids |= keys[0].null_count > 0
            self.rows_ascend = (
                self.rows_ascend
                and not self.has_blank_ids
                and (self._last_row is None or self._follow(self._last_row, keys[:1]))
                and self._follow(keys[:-1], keys[1:])
            )
            self._last_row = keys[-1:]

    def _follow(self, before: pa.RecordBatch, after: pa.RecordBatch) -> bool:
        follows = pc.less(before[0], after[0])
        if self._kind == "exposures" and follows.false_count:
            is_later = pc.less(before["last_day"], after["first_day"])
            follows = pc.or_(follows, pc.and_(pc.equal(before[0], after[0]), is_later))
        return not follows.false_count


class StagedRows:
    """Queries see the table `rows`, and `watched` with the text of the layout's watched columns."""

    def __init__(
        self,
        path: Path,
        table: Table,
        layout: Layout,
        cells: Callable[[], Iterator[Batch]],
        quarantine: Quarantine,
    ) -> None:
        self.table, self.layout, self.quarantine = table, layout, quarantine
        self.folder, self.summary = path.parent, RowSummary(layout.kind)
        self._path, self._cells, self._schema = path, cells, ROW_SCHEMAS[layout.kind]
        self.quarantined = 0  # since the rows were first written

    def write(self, batches: Iterable[pa.RecordBatch]) -> None:
        """Writes these rows in place of any earlier ones, which `batches` may still be reading."""
        self.close()
        draft, summary = self._path.with_suffix(".draft"), RowSummary(self.layout.kind)
        with staged_writer(draft, self._schema) as writer, ThreadPoolExecutor(1) as thread:

            def store(batch: pa.RecordBatch) -> None:
                writer.write_batch(batch)
                summary.add(batch)

            # Each batch is stored while the next is made.
            stored = thread.submit(lambda: None)
            for batch in in_batches_of(_BATCH_ROWS, batches):
                stored.result()
                stored = thread.submit(store, batch)
            stored.result()
        draft.replace(self._path)
        self.summary = summary

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        with pa.OSFile(str(self._path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            yield from file.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False)

    def numbers(self, *names: str) -> Iterator[dict[str, Floats]]:
        """A batch at a time, with dates as days since 1970, and NaN for a blank."""
        for batch in self.batches(names):
            yield {name: as_floats(batch[name]) for name in names}

    def are_plainly_apart(self) -> bool:
        """True if a sorted or small file shows that no two rows are one claim or cover one day."""
        if self.summary.rows_ascend or self.summary.rows > _FEW_ROWS:
            return self.summary.rows_ascend
        column = pa.Table.from_batches(list(self.batches([_OWN_IDS[self.layout.kind]])))[0]
        return len(column.drop_null().unique()) == len(column) - column.null_count

    def query(self, sql: str, **values: Any) -> pa.Table:
        return self._copy.sql(sql, params=values).to_arrow_table()

    def stream(self, sql: str) -> Iterator[pa.RecordBatch]:
        """Runs a query whose result may be as long as the file."""
        return iter(self._copy.sql(sql).to_arrow_reader(_RESULT_ROWS))

    def figures(self, sql: str, **values: Any) -> dict[str, Any]:
        return self.query(sql, **values).to_pylist()[0]

    def header_of(self, name: str) -> str | None:
        """The header of an unread column that looks like this one."""
        return self.table.header[self.layout.unread[name]] if name in self.layout.unread else None

    def set_aside(self, rule: str, lines: Ints) -> None:
        """Moves rows to the quarantine. `lines` are in order."""
        if not len(lines):
            return
        names = [name for name in ("amount", "policy_id", "claim_id") if name in self._schema.names]
        known = pa.concat_batches(
            [
                part.filter(is_among(part["line"].to_numpy(), lines))
                for part in self.batches(["line", *names])
            ]
        )
        for batch in self._cells():
            at = np.flatnonzero(is_among(batch.lines, lines))
            found = np.searchsorted(lines, batch.lines[at])
            causes = pa.repeat(self.quarantine.faults[rule], len(at))
            facts = {name: known[name].take(found) for name in names}
            text = kept_text(self.table, self.layout, batch, at)
            self.quarantine.add(rule, lines[found], causes, text, facts)
        self.quarantined += len(lines)
        self.write(
            batch.filter(~is_among(batch["line"].to_numpy(), lines)) for batch in self.batches()
        )

    def close(self) -> None:
        vars(self).pop("_copy", None)
        if database := vars(self).pop("_database", None):
            database.close()

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        config: dict[str, Any] = {
            **SAFE_CONFIG,
            "memory_limit": "256MB",
            "temp_directory": str(self.folder / "spill"),
            "threads": 1,
        }
        return duckdb.connect(config=config)

    @cached_property
    def _copy(self) -> duckdb.DuckDBPyConnection:
        """The database, once it holds all rows."""
        texts = ("text", "text_hash", "factors", "report_by")
        schema = pa.schema([field for field in self._schema if field.name not in texts])
        # As streams, because DuckDB would take the brackets in a folder's name for a pattern.
        streams = {"rows": pa.RecordBatchReader.from_batches(schema, self.batches(schema.names))}
        if self.layout.watched:
            streams["watched"] = self._watched()
        for name, stream in streams.items():
            self._database.from_arrow(stream).create(name)
        return self._database

    def _watched(self) -> pa.RecordBatchReader:
        watched = self.layout.watched
        schema = pa.schema([("line", pa.int64()), *((name, pa.string()) for name in watched)])
        batches = (
            pa.record_batch(
                [batch.lines, *(trimmed(batch.cells[at]) for at in watched.values())], schema
            )
            for batch in self._cells()
        )
        return pa.RecordBatchReader.from_batches(schema, batches)


def is_among(numbers: np.ndarray, wanted: np.ndarray) -> Flags:
    """Which numbers are in `wanted`, which is sorted and may be far longer than `numbers`."""
    if not len(wanted):
        return np.zeros(len(numbers), bool)
    return wanted.take(np.searchsorted(wanted, numbers), mode="clip") == numbers
