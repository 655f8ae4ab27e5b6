"""A file's valid rows on disk, for the questions that take more than one row to answer.

Nothing here holds them all in memory. DuckDB answers the questions, since it can spill to disk.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.arrays import Flags, Floats, Ints
from ...sql.storage.batching import in_batches_of
from ...sql.storage.staged import ROW_SCHEMAS, staged_writer
from ..files.cells import as_floats, trimmed
from ..files.kept_text import kept_text
from ..files.layout import Layout
from ..files.table import Batch, Table
from .amendments import Amendments
from .quarantine import Quarantine
from .row_summary import OWN_IDS, RowSummary

_BATCH_ROWS = 1 << 17
_FEW_ROWS = 1 << 16
_RESULT_ROWS = 1_000_000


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
        self.filtered = self.quarantined = 0  # since the rows were first written

    def write(self, batches: Iterable[pa.RecordBatch]) -> None:
        """In place of any earlier rows, which `batches` may still be reading."""
        self.close()
        draft, summary = self._path.with_suffix(".draft"), RowSummary(self.layout.kind)
        with staged_writer(draft, self._schema) as writer:
            for batch in in_batches_of(_BATCH_ROWS, batches):
                writer.write_batch(batch)
                summary.add(batch)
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

    def have_plainly_distinct_ids(self) -> bool:
        """Spares the usual file, sorted or small and with no id twice, the start of a database."""
        if self.summary.ids_ascend or self.summary.rows > _FEW_ROWS:
            return self.summary.ids_ascend
        column = pa.Table.from_batches(list(self.batches([OWN_IDS[self.layout.kind]])))[0]
        return len(column.drop_null().unique()) == len(column) - column.null_count

    def query(self, sql: str, **values: Any) -> pa.Table:
        return self._copy.sql(sql, params=values).to_arrow_table()

    def stream(self, sql: str) -> Iterator[pa.RecordBatch]:
        """For a result as long as the file."""
        return iter(self._copy.sql(sql).to_arrow_reader(_RESULT_ROWS))

    def query_part(self, part: pa.Table | pa.RecordBatch, sql: str) -> pa.Table:
        """With these rows alone as `rows`."""
        with self._database.cursor() as cursor:
            return cursor.register("rows", part).sql(sql).to_arrow_table()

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
        with self.amendments() as amendments:
            amendments.remove(lines)
            self.write(map(amendments.applied_to, self.batches()))

    @contextmanager
    def amendments(self) -> Generator[Amendments]:
        with closing(Amendments(self.folder, self._schema)) as amendments:
            yield amendments

    def amend(self, amendments: Amendments) -> None:
        """Rows that are removed have been absorbed by others, and count as filtered."""
        if amendments:
            self.filtered += amendments.removed
            self.write(map(amendments.applied_to, self.batches()))

    def close(self) -> None:
        vars(self).pop("_copy", None)
        if database := vars(self).pop("_database", None):
            database.close()

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        config: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "memory_limit": "256MB",
            "temp_directory": str(self.folder / "spill"),
            "threads": 1,
        }
        return duckdb.connect(config=config)

    @cached_property
    def _copy(self) -> duckdb.DuckDBPyConnection:
        """The database, once it holds all rows."""
        schema = pa.schema(
            [field for field in self._schema if field.name not in ("text", "text_hash", "factors")]
        )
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
    """`wanted` is in order, and may be far longer than `numbers`."""
    if not len(wanted):
        return np.zeros(len(numbers), bool)
    return wanted.take(np.searchsorted(wanted, numbers), mode="clip") == numbers
