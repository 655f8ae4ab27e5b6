"""Parquet files, a batch at a time and with their own types."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ....core.arrays import Ints
from ....core.arrow import pc
from ....core.errors import DataError
from ....core.text import megabytes
from ....sql.storage.staged import in_batches_of
from .cells import as_text, mask, quoted, trimmed
from .input_file import InputFile
from .limits import MAX_PARQUET_ROWS, MAX_ROW_GROUP_BYTES, MAX_UNPACKED_BYTES
from .table import Batch, Table, row_text

_BATCH_CELLS = 2_000_000
_BATCH_BYTES = 64 << 20
_BATCH_ROWS = 1 << 18
_MANY_ROWS = 1 << 14


class ParquetTable(Table):
    def __init__(self, source: InputFile) -> None:
        super().__init__(source.name, source.member)
        self._source = source
        with self._opened() as file:
            self.header = [name.strip() for name in file.schema_arrow.names]
            self.check_width(len(self.header))
            groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
            sizes = [group.total_byte_size for group in groups]
            self.rows = file.metadata.num_rows
            self._repetitive = _repetitive_columns(file)
            for column in file.schema_arrow:
                self._check_time_zone(column)
        self._check_size(sizes)
        row_bytes = sum(sizes) // max(self.rows, 1) + 1
        if not self.header:
            raise source.empty()
        fitting = min(_BATCH_CELLS // len(self.header), _BATCH_BYTES // row_bytes)
        self._batch_rows = max(min(_BATCH_ROWS, fitting), 1)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        line = 1
        with self._opened(self._repetitive) as file:
            read = map(_decoded, file.iter_batches(self._batch_rows, use_threads=False))
            for rows in in_batches_of(self._batch_rows, read):
                cells = {at: _typed_or_text(rows.column(at)) for at in positions}
                lines = np.arange(line, line + len(rows))
                batch = Batch(lines, cells, np.zeros(len(rows), np.int8), partial(_text, rows))
                yield batch.only(~_are_empty(rows))
                line += len(rows)

    @contextmanager
    def _opened(self, as_dictionary: Sequence[int] = ()) -> Iterator[pq.ParquetFile]:
        path = self._source.path
        try:
            with pa.OSFile(str(path)) if path else pa.BufferReader(self._source.whole()) as source:
                yield pq.ParquetFile(
                    source,
                    read_dictionary=as_dictionary,
                    buffer_size=1 << 20,
                    pre_buffer=False,
                    # Spark's and Impala's timestamps. In nanoseconds, 9999-12-31 wraps to 1816.
                    coerce_int96_timestamp_unit="us",
                    page_checksum_verification=True,
                )
        except (pa.ArrowException, OSError, UnicodeError):
            raise self._source.damaged() from None

    def _check_time_zone(self, column: pa.Field) -> None:
        if zone := getattr(column.type, "tz", None):
            try:
                pc.local_timestamp(pa.array([0], column.type))
            except pa.ArrowInvalid:
                raise DataError(
                    f"{self.name}: {quoted(column.name)} has the unknown time zone {quoted(zone)}. "
                    'Write the column as dates, or with a zone such as "Europe/Lisbon".'
                ) from None

    def _check_size(self, sizes: list[int]) -> None:
        if self.rows > MAX_PARQUET_ROWS:
            raise DataError(
                f"{self.name}: it has {self.rows:,} rows, and the limit is {MAX_PARQUET_ROWS:,}. "
                "Write it in smaller parts."
            )
        if sum(sizes) > MAX_UNPACKED_BYTES or max(sizes, default=0) > MAX_ROW_GROUP_BYTES:
            raise DataError(
                f"{self.name}: it unpacks to {megabytes(sum(sizes))}, and the limit is "
                f"{megabytes(MAX_UNPACKED_BYTES)}, or {megabytes(MAX_ROW_GROUP_BYTES)} "
                "for one row group. Write it in smaller parts."
            )


def _repetitive_columns(file: pq.ParquetFile) -> list[int]:
    """The text columns with few different values, which are quicker to read as dictionaries."""
    if not file.num_row_groups or (group := file.metadata.row_group(0)).num_rows < _MANY_ROWS:
        return []
    columns = map(group.column, range(group.num_columns))
    texts = {field.name for field in file.schema_arrow if pa.types.is_string(field.type)}
    return [
        at
        for at, column in enumerate(columns)
        if column.path_in_schema in texts and column.total_uncompressed_size < 2 * group.num_rows
    ]


def _decoded(rows: pa.RecordBatch) -> pa.RecordBatch:
    columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in rows.columns]
    return pa.record_batch(columns, rows.column_names)


def _typed_or_text(column: pa.Array) -> pa.Array:
    """Numbers and dates as they are, and all else as one type of text."""
    typed = pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type)
    return column if typed else as_text(column)


def _text(rows: pa.RecordBatch, at: Ints) -> pa.Array:
    return row_text([as_text(_typed_or_text(column).take(at)) for column in rows.columns])


def _are_empty(rows: pa.RecordBatch) -> np.ndarray:
    empty = np.ones(len(rows), bool)
    for column in sorted(rows.columns, key=lambda column: not pa.types.is_primitive(column.type)):
        if empty.any():
            typed = pa.types.is_primitive(column.type)
            empty &= mask(column.is_null() if typed else pc.equal(trimmed(column), ""))
    return empty
