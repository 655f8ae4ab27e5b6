"""Writes rows as CSV, Parquet or a workbook, in which users' text stays text."""

from collections.abc import Callable, Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from itertools import chain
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
_MOST_SHEET_ROWS, _MOST_CELL_CHARACTERS, _SHEET_DIGITS = 1_048_575, 32_767, 15
_FIRST_SHEET_YEAR = 1901  # spreadsheets have no days before 1900, and disagree on its first months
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

    count, names = 0, batches.schema.names
    with (
        replaced(path) as draft,
        draft.open("wb") as file,
        Workbook(file, {"constant_memory": True, "use_zip64": True}) as book,
    ):
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(names) - 1, 20)
        sheet.set_row(0, None, book.add_format({"bold": True}))
        calendars = {
            date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        for count, row in enumerate(chain([names], _rows(batches))):
            if count > _MOST_SHEET_ROWS:
                raise _too_large(f"A sheet holds {_MOST_SHEET_ROWS:,} rows, too few.")
            for column, cell in enumerate(row):
                if cell is not None and not _write_cell(sheet, count, column, cell, calendars):
                    raise _too_large(
                        f"{path}, row {count + 1}, column {column + 1}: the text is longer than "
                        f"the {_MOST_CELL_CHARACTERS:,} characters that a cell holds."
                    )
    return count


def _write_cell(sheet: Any, row: int, column: int, cell: Any, calendars: dict[type, Any]) -> bool:
    """Whether the cell is written whole. A value that a sheet would alter is written as text."""
    if isinstance(cell, bool):
        status = sheet.write_boolean(row, column, cell)
    elif _is_sheet_number(cell):
        status = sheet.write_number(row, column, cell)
    elif _is_sheet_date(cell):
        style = calendars[datetime if isinstance(cell, datetime) else date]
        status = sheet.write_datetime(row, column, cell, style)
    else:
        status = sheet.write_string(row, column, str(cell))
    return status == 0


def _is_sheet_number(cell: Any) -> bool:
    if isinstance(cell, float):
        return isfinite(cell)
    if isinstance(cell, int):  # a longer one is an id, which would lose its last digits
        return abs(cell) < 10**_SHEET_DIGITS
    return isinstance(cell, Decimal) and cell == Decimal(f"{cell:.{_SHEET_DIGITS}g}")


def _is_sheet_date(cell: Any) -> bool:
    has_zone = getattr(cell, "tzinfo", None) is not None
    return isinstance(cell, date) and cell.year >= _FIRST_SHEET_YEAR and not has_zone


def _too_large(cause: str) -> SettingsError:
    return SettingsError(f"{cause} Export to .csv or .parquet.")
