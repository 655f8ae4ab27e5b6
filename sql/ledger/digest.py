"""SHA-256 of a table's rows, the same however they are batched and whatever library reads them.

Each column feeds three hashes: a byte a row that says whether it is null; for text, each value's
length in bytes; and the values. Numbers are 64 bits, little-endian; dates count days and times
microseconds from 1970; text is UTF-8; a list is its JSON. A null counts as 0 or as empty text.
The digest is the hash of each column's name and three hashes, in order.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

_NULLS_AT_ONCE = 1 << 17


class RunningDigest:
    """Hashes batches as they pass, by column, so that the columns can be chosen afterwards."""

    def __init__(self, schema: pa.Schema) -> None:
        self.rows, self.columns = 0, list[str](schema.names)
        self._columns = {field.name: _Column(field.type) for field in schema}

    @classmethod
    def of(cls, rows: pa.RecordBatchReader) -> "RunningDigest":
        running = cls(rows.schema)
        for batch in rows:
            running.update(batch)
        return running

    def update(self, batch: pa.RecordBatch) -> None:
        self.rows += len(batch)
        for name, column in self._columns.items():
            column.update(batch[name])

    def is_filled(self, column: str) -> bool:
        return self._columns[column].is_filled

    def column_hashes(self, columns: Sequence[str]) -> list[list[str]]:
        return [[name, *self._columns[name].hashes()] for name in columns]


def digest(rows: pa.RecordBatchReader) -> str:
    return digest_of(column_hashes(rows))


def column_hashes(rows: pa.RecordBatchReader) -> list[list[str]]:
    """Each column's name and three hashes."""
    return RunningDigest.of(rows).column_hashes(rows.schema.names)


def digest_of(value: object) -> str:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), default=str)
    return hashlib.sha256(text.encode()).hexdigest()


class _Column:
    """A column's three hashes. Nulls wait for a value, since most seals omit an empty column."""

    def __init__(self, kind: pa.DataType) -> None:
        self.is_filled = False
        self._kind, self._nulls_waiting = kind, 0
        self._hashes = [hashlib.sha256() for _ in range(3)]

    def update(self, values: pa.Array) -> None:
        if values.null_count == len(values):
            self._nulls_waiting += len(values)
        else:
            self.is_filled = True
            self._hash_nulls_waiting()
            self._hash(values)

    def hashes(self) -> list[str]:
        self._hash_nulls_waiting()
        return [part.hexdigest() for part in self._hashes]

    def _hash_nulls_waiting(self) -> None:
        while count := min(self._nulls_waiting, _NULLS_AT_ONCE):
            self._hash(pa.nulls(count, self._kind))
            self._nulls_waiting -= count

    def _hash(self, values: pa.Array) -> None:
        for part, data in zip(self._hashes, _bytes_of(values), strict=True):
            part.update(data)


def _bytes_of(column: pa.Array) -> tuple[Any, Any, Any]:
    """Buffers of the nulls, the lengths and the values, with no copy that can be spared."""
    has_nulls = column.null_count > 0
    nulls = column.is_null().to_numpy(zero_copy_only=False) if has_nulls else bytes(len(column))
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        column = pa.array([json.dumps(value) for value in column.to_pylist()], pa.string())
    if pa.types.is_floating(column.type):
        return nulls, b"", _numbers(column, "<f8")
    if pa.types.is_date32(column.type):
        column = column.view(pa.int32())
    if column.type in (pa.bool_(), pa.timestamp("us")):
        column = column.cast(pa.int64())
    if pa.types.is_integer(column.type):
        return nulls, b"", _numbers(column, "<i8")
    return nulls, *_lengths_and_text(column.cast(pa.large_string()))


def _lengths_and_text(column: pa.Array) -> tuple[np.ndarray, Any]:
    filled = column.fill_null("") if column.null_count else column
    _, offsets, data = filled.buffers()
    ends = np.frombuffer(offsets, np.int64, len(filled) + 1, filled.offset * 8)
    text = data[int(ends[0]) : int(ends[-1])] if data else b""
    return np.diff(ends).astype("<i8", copy=False), text


def _numbers(column: pa.Array, kind: str) -> np.ndarray:
    filled = column.fill_null(0) if column.null_count else column
    return filled.to_numpy().astype(kind, copy=False)
