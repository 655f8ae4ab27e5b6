"""Streams a query's result into a Parquet file, with the types that the database gave."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import reduce
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from ...core.arrow import pc
from ...core.errors import SettingsError
from ...core.progress import advance
from .formats.cells import STORED, as_stored_text, as_text, joined, quoted

_BATCH_CELLS = 500_000
_MOST_DIGITS = 76  # of Arrow's decimals
_INT64_DIGITS = 19
_KEPT_TYPES = (str, int, float, Decimal, bool, date, datetime)
_PACKED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def save_result(connection: sa.Connection, query: str, file: Path, setting: str) -> str:
    """Writes the result to `file`, and returns a hash that does not depend on the rows' order.

    A column's type is known only after its last row, such as the scale of its decimals. So the
    batches wait on disk, each with its own types.
    """
    # As it is written: neither : nor % marks a parameter.
    options = {"stream_results": True, "no_parameters": True}
    with (
        connection.exec_driver_sql(query, execution_options=options) as result,
        TemporaryFile(dir=file.parent) as waiting,
    ):
        names = _names(result, setting)
        schemas = []
        for rows in result.partitions(_BATCH_CELLS // len(names)):
            batch = pa.record_batch(list(map(typed_column, zip(*rows, strict=True))), names)
            with pa.ipc.new_stream(waiting, batch.schema, options=_PACKED) as stream:
                stream.write_batch(batch)
            schemas.append(batch.schema)
            advance(len(batch))
        connection.rollback()  # the database need not keep its snapshot any longer
        schema = pa.schema(
            (name, _common_type([one.field(name).type for one in schemas])) for name in names
        )
        return _write(_read_back(waiting, len(schemas), schema), schema, file)


def _names(result: sa.CursorResult[Any], setting: str) -> list[str]:
    names = list(result.keys())
    if not names:
        raise SettingsError(f"{setting} gives no columns. Name them after SELECT.")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise SettingsError(
            f"{setting} gives two columns named {quoted(twice[0])}. Leave one out, or rename it "
            "with AS."
        )
    return names


def typed_column(cells: Sequence[Any]) -> pa.Array:
    """Python's values in the one type that holds them all, or else as text."""
    kinds = set(map(type, cells)) - {type(None)}
    if len(kinds) > 1:  # in SQLite each cell has its own type
        parts = [
            typed_column([cell if type(cell) is kind else None for cell in cells]) for kind in kinds
        ]
        common = _common_type([part.type for part in parts])
        return reduce(pa.Array.fill_null, (_cast(part, common) for part in parts))
    kind = next(iter(kinds), str)
    if issubclass(kind, datetime):  # a date is the one written, in its own zone
        return pa.array([cell and cell.replace(tzinfo=None) for cell in cells])
    if issubclass(kind, _KEPT_TYPES):
        with suppress(pa.ArrowException, OverflowError, TypeError):  # NaN, or too many digits
            return pa.array(cells)
    return pa.array([None if cell is None else _text(cell) for cell in cells], pa.string())


def _text(cell: Any) -> str:
    if isinstance(cell, Decimal):  # with the mark, 1.234 can never be read as 1234
        return f"{STORED}{digits}" if "." in (digits := format(cell, "f")) else digits
    return cell.hex() if isinstance(cell, bytes | bytearray | memoryview) else str(cell)


def _common_type(types: Sequence[pa.DataType]) -> pa.DataType:
    """The type that holds the values of all of them."""
    found = set(types) - {pa.null()}
    if len(found) == 1:
        return found.pop()
    if found == {pa.int64(), pa.float64()}:
        return pa.float64()
    if found and all(pa.types.is_decimal(one) or one == pa.int64() for one in found):
        shapes = [(_INT64_DIGITS, 0) if t == pa.int64() else (t.precision, t.scale) for t in found]
        scale = max(places for _, places in shapes)
        digits = scale + max(precision - places for precision, places in shapes)
        if digits <= _MOST_DIGITS:
            return (pa.decimal128 if digits <= 38 else pa.decimal256)(digits, scale)
    return pa.string()


def _cast(cells: pa.Array, wanted: pa.DataType) -> pa.Array:
    if wanted != pa.string():
        return cells.cast(wanted, safe=wanted != pa.float64())
    return pc.if_else(cells.is_valid(), as_stored_text(cells), None)


def _read_back(waiting: IO[bytes], batches: int, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    waiting.seek(0)
    for _ in range(batches):
        [batch] = pa.ipc.open_stream(waiting)
        columns = [_cast(batch.column(field.name), field.type) for field in schema]
        yield pa.record_batch(columns, schema=schema)


def _write(batches: Iterator[pa.RecordBatch], schema: pa.Schema, file: Path) -> str:
    total = np.zeros(4, np.uint64)
    with file.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
            total += _sum_of_hashes(batch)
    header = "\0".join(schema.names).encode()
    return hashlib.sha256(header + total.astype("<u8").tobytes()).hexdigest()


def _sum_of_hashes(batch: pa.RecordBatch) -> np.ndarray:
    """The rows' SHA-256 as four numbers each, added modulo 2^64. A row given twice counts twice."""
    rows = joined(*map(as_text, batch.columns), between="\0").cast(pa.binary()).to_pylist()
    hashes = b"".join([hashlib.sha256(row).digest() for row in rows])
    return np.frombuffer(hashes, "<u8").reshape(-1, 4).sum(axis=0, dtype=np.uint64)
