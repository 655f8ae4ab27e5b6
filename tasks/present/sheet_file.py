"""Writes rows as a workbook of one sheet. A value that a sheet would alter is written as text.

XlsxWriter makes the workbook and its styles. It takes a minute for ten million cells, so the
sheet's rows are put together here, a column at a time.
"""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from io import BytesIO
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pyarrow as pa
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name

from ...core.arrow import end_to_end, pc
from ...core.errors import SettingsError
from ...sql.storage.files import replaced
from ...sql.storage.staged import in_batches_of

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS, _DIGITS = 1_048_575, 16_384, 32_767, 15
_FIRST_YEAR = 1901  # spreadsheets have no days before 1900, and disagree on its first months
_DAY_ZERO = datetime.combine(date(1899, 12, 30), time())
_ROWS_AT_ONCE = 1 << 14
_SHEET = "xl/worksheets/sheet1.xml"
_STYLES = [{"bold": True}, {"num_format": "yyyy-mm-dd"}, {"num_format": "yyyy-mm-dd hh:mm:ss"}]
_BOLD, _DATE, _MOMENT = (f' s="{number}"' for number in (1, 2, 3))
# What XML cannot hold is written as _x000D_, so text that looks like that is escaped too.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4})")


def write_sheet(batches: pa.RecordBatchReader, path: Path) -> int:
    names = batches.schema.names
    if len(names) > _MOST_COLUMNS:
        raise _too_large(f"A sheet holds {_MOST_COLUMNS:,} columns, too few.")
    parts = _empty_workbook(len(names))
    with replaced(path) as draft, TemporaryDirectory(prefix="premia-sheet-") as folder:
        # Only a zip that is told a part's size can do without Zip64, which Excel is wary of.
        opening, closing = re.split(rb"(?<=<sheetData>).*(?=</sheetData>)", parts.pop(_SHEET))
        with (sheet := Path(folder) / "sheet.xml").open("wb") as file:
            file.write(re.sub(rb"<dimension [^>]*>", b"", opening))
            file.write(_rows([pa.array([name]) for name in names], 1, path, _BOLD))
            count = 0
            for batch in in_batches_of(_ROWS_AT_ONCE, batches):
                if count + len(batch) > _MOST_ROWS:
                    raise _too_large(f"A sheet holds {_MOST_ROWS:,} rows, too few.")
                file.write(_rows(batch.columns, count + 2, path))
                count += len(batch)
            file.write(closing)
        with ZipFile(draft, "w", ZIP_DEFLATED, compresslevel=1) as book:
            for name, content in parts.items():
                book.writestr(name, content)
            book.write(sheet, _SHEET)
    return count


def _empty_workbook(columns: int) -> dict[str, bytes]:
    """The parts of a workbook, which numbers its styles in the order of their first use."""
    with Workbook(file := BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, columns - 1, 20)
        for column, style in enumerate(_STYLES):
            sheet.write_blank(0, column, None, book.add_format(style))
    with ZipFile(file) as parts:
        return {name: parts.read(name) for name in parts.namelist()}


def _rows(columns: list[pa.Array], first: int, path: Path, style: str = "") -> pa.Buffer:
    """The XML of the rows from the number `first` on. A null has no cell."""
    numbers, cells = pa.array(np.arange(len(columns[0])) + first).cast(pa.string()), []
    for place, column in enumerate(columns):
        try:
            contents = _contents(column)
        except _LongTextError as fault:
            row = first + list(map(str, column.to_pylist())).index(fault.args[0])
            raise _too_large(
                f"{path}, row {row}, column {place + 1}: the text is longer than the "
                f"{_MOST_CHARACTERS:,} characters that a cell holds."
            ) from None
        cells.append(_joined(f'<c r="{xl_col_to_name(place)}', numbers, f'"{style}', contents))
    return end_to_end(_joined('<row r="', numbers, '">', *cells, "</row>", null_handling="skip"))


def _contents(column: pa.Array) -> pa.Array:
    """What follows each cell's place. Most cells hold floats, which Arrow writes far faster."""
    if pa.types.is_float64(column.type) and not pc.is_finite(column).false_count:
        return _joined("><v>", column.cast(pa.string()), "</v></c>")
    return pa.array(map(_content, column.to_pylist()), pa.string(), size=len(column))


def _content(cell: Any) -> str | None:
    if cell is None:
        return None
    if isinstance(cell, bool):
        return f' t="b"><v>{cell:d}</v></c>'
    if _is_number(cell):
        return f"><v>{cell}</v></c>"
    if not _is_date(cell):
        return f' t="inlineStr"><is><t xml:space="preserve">{_text(str(cell))}</t></is></c>'
    if isinstance(cell, datetime):
        return f"{_MOMENT}><v>{(cell - _DAY_ZERO) / timedelta(days=1)}</v></c>"
    return f"{_DATE}><v>{(cell - _DAY_ZERO.date()).days}</v></c>"


def _is_number(cell: Any) -> bool:
    if isinstance(cell, float):
        return isfinite(cell)
    if isinstance(cell, int):  # a longer one is an id, which would lose its last digits
        return abs(cell) < 10**_DIGITS
    return isinstance(cell, Decimal) and cell == Decimal(f"{cell:.{_DIGITS}g}")


def _is_date(cell: Any) -> bool:
    has_zone = getattr(cell, "tzinfo", None) is not None
    return isinstance(cell, date) and cell.year >= _FIRST_YEAR and not has_zone


def _text(text: str) -> str:
    if len(text.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
        raise _LongTextError(text)
    return escape(_NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text))


def _joined(*texts: str | pa.Array, null_handling: str = "emit_null") -> pa.Array:
    return pc.binary_join_element_wise(*texts, "", null_handling=null_handling)


class _LongTextError(Exception):
    """Holds a text that no cell can."""


def _too_large(cause: str) -> SettingsError:
    return SettingsError(f"{cause} Export to .csv or .parquet.")
