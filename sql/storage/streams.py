"""Streams of rows: cut into batches of one size, and passed to DuckDB a batch at a time."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from ...core.arrays import pc
from .warehouse import BATCH_ROWS, Warehouse


def in_batches_of(size: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Only the last may be smaller, and none is empty."""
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


class Ascent:
    """Whether the values that it has been shown never go down, in DuckDB's order."""

    def __init__(self) -> None:
        self.holds = True
        self._last: pa.Scalar | None = None

    def update(self, values: pa.Array) -> bool:
        if self.holds and len(values):
            follows = self._last is None or pc.less_equal(self._last, values[0]).as_py()
            falls = pc.any(pc.greater(values[:-1], values[1:])).as_py()
            self.holds, self._last = bool(follows and not falls), values[-1]
        return self.holds


def batches_of(rows: pa.Table) -> Iterable[pa.RecordBatch]:
    """Of a table, or of what already comes in batches."""
    return rows.to_reader(BATCH_ROWS) if isinstance(rows, pa.Table) else rows


def as_stored(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """To the bit as a table of this schema will give it back. Columns that it lacks are null."""
    given = dict(zip(batch.column_names, batch.columns, strict=True))
    columns = [
        _plain(given.pop(f.name).cast(f.type)) if f.name in given else pa.nulls(len(batch), f.type)
        for f in schema
    ]
    if given:
        raise KeyError(f"The table has no column {', '.join(given)}.")
    return pa.record_batch(columns, schema=schema)


def insert(warehouse: Warehouse, table: str, batches: Iterable[pa.RecordBatch]) -> None:
    """In the order given, within the caller's transaction.

    `batches` runs in DuckDB's threads, and must not use the warehouse.
    """
    # A thread compresses a whole row group at once. Smaller ones are merged, and compressed twice.
    row_groups, faults = in_batches_of(BATCH_ROWS, batches), list[BaseException]()
    if (first := next(row_groups, None)) is None:
        return

    def until_a_fault() -> Iterator[pa.RecordBatch]:
        yield first
        try:
            yield from row_groups
        except (Exception, KeyboardInterrupt) as fault:  # DuckDB would keep only its text
            faults.append(fault)

    stream = _Stream(pa.RecordBatchReader.from_batches(first.schema, until_a_fault()))
    with warehouse.registered("new_rows", stream):
        warehouse.connection.execute(f"INSERT INTO {table} BY NAME FROM new_rows")
    if faults:
        raise faults[0]


class _Stream:
    """DuckDB would hand a reader to pyarrow's scanner, which reads ahead without limit."""

    def __init__(self, reader: pa.RecordBatchReader) -> None:
        self.__arrow_c_schema__ = reader.schema.__arrow_c_schema__
        self.__arrow_c_stream__ = reader.__arrow_c_stream__


def _plain(column: pa.Array) -> pa.Array:
    """DuckDB's compression takes -0.0 for 0.0, and one NaN for another."""
    if not pa.types.is_floating(column.type) or column.null_count == len(column):
        return column
    column = pc.add(column, 0.0)
    is_nan = pc.is_nan(column)
    return pc.if_else(is_nan, np.nan, column) if is_nan.true_count else column
