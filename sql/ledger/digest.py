"""SHA-256 of a table's rows, the same however they are batched and whatever library reads them.

Each column feeds three hashes: a byte a row that says whether it is null; for text, each value's
length in bytes; and the values. Numbers are 64 bits, little-endian; dates count days and times
microseconds from 1970; text is UTF-8; a list is its JSON. A null counts as 0 or as empty text.
The digest is the hash of each column's name and three hashes, in order.
"""

import hashlib
import json

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def digest(rows: pa.RecordBatchReader) -> str:
    return digest_of_columns(column_hashes(rows))


def digest_of_columns(hashes: dict[str, list[str]]) -> str:
    return digest_of([[name, *parts] for name, parts in hashes.items()])


def column_hashes(rows: pa.RecordBatchReader) -> dict[str, list[str]]:
    hashes = {name: [hashlib.sha256() for _ in range(3)] for name in rows.schema.names}
    for batch in rows:
        for name, parts in hashes.items():
            for part, data in zip(parts, _bytes_of(batch[name]), strict=True):
                part.update(data)
    return {name: [part.hexdigest() for part in parts] for name, parts in hashes.items()}


def digest_of(value: object) -> str:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def _bytes_of(column: pa.Array) -> tuple[bytes, bytes, bytes]:
    nulls = column.is_null().to_numpy(zero_copy_only=False).tobytes()
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        column = pa.array([json.dumps(value) for value in column.to_pylist()], pa.string())
    if pa.types.is_floating(column.type):
        return nulls, b"", column.fill_null(0).to_numpy().astype("<f8").tobytes()
    if pa.types.is_date32(column.type):
        column = column.cast(pa.int32())
    if pa.types.is_integer(column.type) or column.type in (pa.bool_(), pa.timestamp("us")):
        return nulls, b"", column.cast(pa.int64()).fill_null(0).to_numpy().astype("<i8").tobytes()
    ends, text = _text_of(column.cast(pa.large_string()).fill_null(""))
    return nulls, np.diff(ends).astype("<i8").tobytes(), text


def _text_of(column: pa.Array) -> tuple[NDArray[np.int64], bytes]:
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int64, len(column) + 1, column.offset * 8)
    return ends, data[int(ends[0]) : int(ends[-1])].to_pybytes() if data else b""
