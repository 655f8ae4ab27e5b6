"""Writes rows as CSV, Parquet or a workbook, in which users' text stays text."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from ...core.arrow import end_to_end, pc
from ...core.errors import SettingsError
from ...sql.storage.files import replaced
from ...sql.storage.published import write_parquet
from ..load.formats.cells import is_blank, may_hold, may_start_with

Format = Literal["csv", "parquet", "xlsx"]

_FORMATS: tuple[Format, ...] = ("csv", "parquet", "xlsx")
_ROWS_AT_ONCE = 1 << 13  # few enough for the processor's cache
_FORMULA = r"^(?:[\s\v\x1c-\x1f\x{85}\p{Z}]*[=+\-@]|[\t\r])"
_FORMULA_STARTS = "=+-@ \t\n\v\f\r\x1c\x1d\x1e\x1f\x85\u1680\u2000\u3000"  # each first byte
_NUMBER = r"^[+-]?\d+(?:[.,]\d+)?$"


def writer_of(path: Path, form: Format | None = None) -> Callable[[pa.RecordBatchReader], int]:
    """A function that writes this file, whole or not at all, and returns its number of rows."""
    writers = {"csv": _write_csv, "parquet": write_parquet, "xlsx": _write_sheet}
    return partial(writers[format_of(path, form)], path=path)


def format_of(path: Path | None, form: Format | None) -> Format:
    ending = path.suffix.lower().removeprefix(".") if path else None
    if ending in _FORMATS and form in (None, ending):
        return ending
    if path is None or (form and ending not in _FORMATS):
        return form or "csv"
    raise SettingsError(f"{path}: end its name in .{form or 'csv, .parquet or .xlsx'}.")


def _write_csv(batches: pa.RecordBatchReader, path: Path) -> int:
    """Writes what Python's csv module would. By column it is many times faster."""
    count = 0
    with replaced(path) as draft, draft.open("wb") as file, ThreadPoolExecutor(2) as pool:
        file.write(_csv_lines([pa.array([name]) for name in batches.schema.names]))
        for batch in batches:
            starts = range(0, len(batch), _ROWS_AT_ONCE)
            pieces = (batch.slice(start, _ROWS_AT_ONCE).columns for start in starts)
            file.writelines(pool.map(_csv_lines, pieces))
            count += len(batch)
    return count


def _csv_lines(columns: list[pa.Array]) -> pa.Buffer:
    rows = pc.binary_join_element_wise(*map(_csv_cells, columns), ",", null_handling="replace")
    return end_to_end(pc.binary_join_element_wise(rows, "\r\n", ""))


def _csv_cells(column: pa.Array) -> pa.Array:
    # Python would write a single of 0.48 as 0.47999998927116394.
    if column.type in (pa.string(), pa.float32()) or pa.types.is_integer(column.type):
        text = column.cast(pa.string())
    else:
        text = _doubles(column) if column.type == pa.float64() else _as_python_writes(column)
    if pa.types.is_primitive(column.type):
        return text
    # A scan of the raw bytes spares most columns the searches, which take longer than all the rest.
    if (may_start_with(text, _FORMULA_STARTS) & ~is_blank(text)).any():
        text = _inert(text)
    if not any(may_hold(text, mark) for mark in '",\r\n'):
        return text
    in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, '[",\r\n]'), in_quotes, text)


def _doubles(column: pa.Array) -> pa.Array:
    """Arrow has Python's digits, but writes 1.0 as 1, and changes to exponents at other sizes."""
    text, values = column.cast(pa.string()), column.to_numpy(zero_copy_only=False)
    is_plain = (values == 0) | ((np.abs(values) >= 1e-4) & (np.abs(values) < 1e10))
    if (is_whole := is_plain & (values == np.trunc(values))).any():
        text = pc.if_else(is_whole, pc.binary_join_element_wise(text, ".0", ""), text)
    if (is_other := pc.and_(~is_plain, column.is_valid())).true_count:
        text = pc.replace_with_mask(text, is_other, _as_python_writes(column.filter(is_other)))
    return text


def _as_python_writes(column: pa.Array) -> pa.Array:
    return pa.array([c if c is None else str(c) for c in column.to_pylist()], pa.string())


def _inert(text: pa.Array) -> pa.Array:
    """A spreadsheet would run =1+1 from a CSV file. An apostrophe in front keeps it text."""
    is_formula, is_number = (pc.match_substring_regex(text, each) for each in (_FORMULA, _NUMBER))
    return pc.if_else(
        pc.and_not(is_formula, is_number), pc.binary_join_element_wise("'", text, ""), text
    )


def _write_sheet(batches: pa.RecordBatchReader, path: Path) -> int:
    from .sheet_file import write_sheet  # late, as XlsxWriter is slow to import

    return write_sheet(batches, path)
