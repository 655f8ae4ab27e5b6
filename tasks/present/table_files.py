"""Writes rows as CSV, Parquet or a workbook, in which users' text stays text."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from ...core.arrow import pc
from ...core.errors import SettingsError
from ...sql.storage.files import replaced
from ...sql.storage.published import write_parquet

Format = Literal["csv", "parquet", "xlsx"]

_FORMATS: tuple[Format, ...] = ("csv", "parquet", "xlsx")
_MOST_SHEET_ROWS = 1_048_575
_FORMULA = r"^(?:[\s\v\x1c-\x1f\x{85}\p{Z}]*[=+\-@]|[\t\r])"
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


def _rows(batches: pa.RecordBatchReader) -> Iterator[tuple[Any, ...]]:
    for batch in batches:
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _write_csv(batches: pa.RecordBatchReader, path: Path) -> int:
    count = 0
    with replaced(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(_csv_lines([pa.array([name]) for name in batches.schema.names]))
        for batch in batches:
            file.write(_csv_lines(batch.columns))
            count += len(batch)
    return count


def _csv_lines(columns: list[pa.Array]) -> str:
    """The lines that Python's csv module would write. By column it is several times faster."""
    rows = pc.binary_join_element_wise(*map(_csv_cells, columns), ",", null_handling="replace")
    return "".join(f"{row}\r\n" for row in rows.to_pylist())


def _csv_cells(column: pa.Array) -> pa.Array:
    # Arrow would write a double of 1.0 as 1, and Python a single of 0.48 as 0.47999998927116394.
    if column.type in (pa.string(), pa.float32()) or pa.types.is_integer(column.type):
        text = column.cast(pa.string())
    else:
        text = pa.array([c if c is None else str(c) for c in column.to_pylist()], pa.string())
    if pa.types.is_primitive(column.type):
        return text
    text = _inert(text)
    in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, '[",\r\n]'), in_quotes, text)


def _inert(text: pa.Array) -> pa.Array:
    """A spreadsheet would run =1+1 from a CSV file. An apostrophe in front keeps it text."""
    is_formula, is_number = (pc.match_substring_regex(text, each) for each in (_FORMULA, _NUMBER))
    return pc.if_else(
        pc.and_not(is_formula, is_number), pc.binary_join_element_wise("'", text, ""), text
    )


def _write_sheet(batches: pa.RecordBatchReader, path: Path) -> int:
    from xlsxwriter import Workbook

    count = 0
    with (
        replaced(path) as draft,
        draft.open("wb") as file,
        Workbook(file, {"constant_memory": True}) as book,
    ):
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(batches.schema) - 1, 20)
        bold = book.add_format({"bold": True})
        for column, name in enumerate(batches.schema.names):
            sheet.write_string(0, column, name, bold)
        for count, row in enumerate(_rows(batches), 1):
            if count > _MOST_SHEET_ROWS:
                raise SettingsError(
                    f"A sheet holds {_MOST_SHEET_ROWS:,} rows, too few. Export to .csv or .parquet."
                )
            for column, cell in enumerate(row):
                if isinstance(cell, int | float) and isfinite(cell):
                    sheet.write_number(count, column, cell)
                elif cell is not None:
                    sheet.write_string(count, column, str(cell))
    return count
