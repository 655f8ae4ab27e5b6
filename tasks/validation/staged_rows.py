"""A file's valid rows on disk, for the questions that take more than one row to answer.

DuckDB answers them, since it can spill to disk.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.arrays import Floats, Ints
from ...sql.storage.staged import ROW_SCHEMAS, staged_writer
from ..files.cells import pc, trimmed
from ..files.kept_text import kept_text
from ..files.layout import Layout
from ..files.table import Batch, Table
from .quarantine import Quarantine

MATERIAL = 0.02  # a doubt about a larger share of the cost or cover must be settled by the user
_BATCH_ROWS = 1 << 17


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
        self._path, self._cells, self._schema = path, cells, ROW_SCHEMAS[layout.kind]
        self.filtered = self.quarantined = 0  # since the rows were first written

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        with pa.OSFile(str(self._path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            yield from file.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False)

    def column(self, name: str) -> Floats:
        """With dates as days since 1970, and NaN for a blank."""
        cells = pa.chunked_array(
            [b[name] for b in self.batches([name])], self._schema.field(name).type
        )
        numbers = cells.cast(pa.int32()) if pa.types.is_date(cells.type) else cells
        return numbers.cast(pa.float64()).to_numpy()

    def are_plainly_distinct(self, column: str) -> bool:
        """Spares the usual file, small and with no id twice, the start of a database."""
        with pa.OSFile(str(self._path)) as source:
            file = pq.ParquetFile(source)
            if file.metadata.num_rows > 2 * _BATCH_ROWS:
                return False
            ids = file.read([column], use_threads=False)[column].drop_null()
        return len(ids.unique()) == len(ids)

    def query(self, sql: str, **values: Any) -> pa.Table:
        return self._database.sql(sql, params=values).to_arrow_table()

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
            [part.filter(np.isin(part["line"], lines)) for part in self.batches(["line", *names])]
        )
        for batch in self._cells():
            at = np.flatnonzero(np.isin(batch.lines, lines))
            found = np.searchsorted(lines, batch.lines[at])
            causes = pa.repeat(self.quarantine.faults[rule], len(at))
            facts = {name: known[name].take(found) for name in names}
            text = kept_text(self.table, self.layout, batch, at)
            self.quarantine.add(rule, lines[found], causes, text, facts)
        self.quarantined += len(lines)
        self._rewrite(lines, None)

    def amend(self, changes: pa.Table, absorbed: Ints) -> None:
        """`changes` has new values, in the order of lines. Rows that others absorb are filtered."""
        if len(changes) or len(absorbed):
            self.filtered += len(absorbed)
            self._rewrite(absorbed, changes)

    def close(self) -> None:
        if database := vars(self).pop("_database", None):
            database.close()

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        config: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "memory_limit": "256MB",
            "temp_directory": str(self._path.parent / "spill"),
            "threads": 1,
        }
        database = duckdb.connect(config=config)
        schema = pa.schema(
            [field for field in self._schema if field.name not in ("text", "text_hash", "factors")]
        )
        # As streams, because DuckDB would take the brackets in a folder's name for a pattern.
        streams = {"rows": pa.RecordBatchReader.from_batches(schema, self.batches(schema.names))}
        if self.layout.watched:
            streams["watched"] = self._watched()
        for name, stream in streams.items():
            database.from_arrow(stream).create(name)
        return database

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

    def _rewrite(self, removed: Ints, changes: pa.Table | None) -> None:
        self.close()
        draft = self._path.with_suffix(".draft")
        with staged_writer(draft, self._schema) as writer:
            for batch in self.batches():
                kept = batch.filter(pa.array(~np.isin(batch["line"].to_numpy(), removed)))
                writer.write_batch(_changed(kept, changes) if changes else kept)
        draft.replace(self._path)


def _changed(batch: pa.RecordBatch, changes: pa.Table) -> pa.RecordBatch:
    lines, changed_lines = batch["line"].to_numpy(), changes["line"].to_numpy()
    is_changed = np.isin(lines, changed_lines)
    new = changes.take(np.searchsorted(changed_lines, lines[is_changed]))
    columns = [
        pc.replace_with_mask(old, pa.array(is_changed), new[name].combine_chunks().cast(old.type))
        if name in new.column_names
        else old
        for name, old in zip(batch.column_names, batch.columns, strict=True)
    ]
    return pa.record_batch(columns, schema=batch.schema)
