"""The sheets of an xlsx, xlsb, xls or ods workbook, with cells as text that has one reading."""

import io
from collections import defaultdict
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from ...core.arrays import Ints
from ...core.errors import DataError
from .cells import ERROR, STORED, quoted
from .input_file import InputFile
from .limits import HEAD_ROWS
from .table import Batch, Reading, Row, Shape, Table, filled, row_text
from .workbook_scan import SheetScan, scan_workbook

_BATCH_CELLS = 500_000
_EXACT = 1e15  # Excel keeps 15 digits
_LAST_ROWS = (65_536, 1_048_576)  # of xls, and of the others


def open_sheets(file: InputFile, reading: Reading) -> list["SheetTable"]:
    """Every worksheet that is not empty, hidden ones too. Only one is in memory at a time."""
    scan = scan_workbook(
        file if file.path else replace(file, open=partial(io.BytesIO, file.whole()))
    )
    sheets = []
    with _opened(file) as book:
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                cells = book.get_sheet_by_name(about.name)
                sheet = SheetTable(file, cells, scan.sheets.get(about.name, SheetScan()), reading)
                sheet.is_hidden = about.visible != SheetVisibleEnum.Visible
                sheet.counts_days_from_1904 = scan.counts_days_from_1904
                sheet.loaded = cells if file.path and len(book.sheet_names) == 1 else None
                sheets.append(sheet)
    return [sheet for sheet in sheets if sheet.header]


@contextmanager
def _opened(file: InputFile) -> Generator[CalamineWorkbook]:
    data = io.BytesIO(file.whole())
    try:
        with CalamineWorkbook.from_filelike(data) as book:
            yield book
    except BaseException as fault:
        is_panic = type(fault).__name__ == "PanicException"  # Rust's, which cannot be imported
        if not is_panic and not isinstance(fault, CalamineError | OSError):
            raise
        raise DataError(
            f"{file.name}: the workbook is locked with a password, cut short or damaged. "
            "Save it again, without a password."
        ) from None


class SheetTable(Table):
    loaded: CalamineSheet | None = None  # spares a workbook's only sheet a second reading

    def __init__(
        self, file: InputFile, cells: CalamineSheet, scan: SheetScan, reading: Reading
    ) -> None:
        part_name = f"{file.member}/{cells.name}" if file.member else cells.name
        super().__init__(file.name, part_name, reading.strict)
        self.file, self.sheet, self._scan = file, cells.name, scan
        self.is_full = cells.end is not None and cells.end[0] + 1 in _LAST_ROWS
        self._left = cells.start[1] if cells.start else 0
        self._merged = (cells.merged_cell_ranges or scan.merged) if reading.strict else []
        self.head = list(islice(self._rows(cells, {}), HEAD_ROWS))
        if self.head:
            self.adopt_header(self.head, reading)

    def continue_from(self, earlier: "SheetTable") -> None:
        """All its rows are data, under the header of the sheet before."""
        self.header, self.header_line, self.warnings = earlier.header, 0, []

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        every = self._rows(self.loaded or self._load(), self._merged_down())
        rows = (row for row in every if row[0] > self.header_line)
        while chunk := list(islice(rows, _BATCH_CELLS // len(self.header))):
            lines, cells = zip(*chunk, strict=True)
            columns = [pa.array(column, pa.string()) for column in zip(*cells, strict=True)]
            shapes = np.array([row == self.header for row in cells]) * Shape.NOT_DATA
            wanted = {at: columns[at] for at in positions}
            yield Batch(np.array(lines), wanted, shapes.astype(np.int8), partial(_text, columns))

    def refuse_lost_values(
        self, positions: Collection[int], amounts: Collection[int], totals: Collection[int]
    ) -> None:
        for row, column in sorted(self._scan.uncalculated) if self.strict else ():
            line, at = row + 1, column - self._left
            if at in positions and line > self.header_line and line not in totals:
                raise DataError(
                    f"{self.place(line)}: {quoted(self.header[at])} is a formula that was never "
                    "calculated. Open the workbook in a spreadsheet and save it, or export values."
                )
        for line, merged in sorted(self._merged_down().items()):
            if line not in totals and (shared := [at for at in merged if at in amounts]):
                raise DataError(
                    f"{self.place(line)}: {quoted(self.header[shared[0]])} is merged down to row "
                    f"{merged[shared[0]]}, so it could be each row's or their total. "
                    "Unmerge the cells, and give each row its own amount."
                )

    def _merged_down(self) -> dict[int, dict[int, int]]:
        """The last line of each merged cell under the header, by its first line and position."""
        merged = defaultdict(dict)
        for (top, column), (bottom, _) in self._merged:
            if self.header_line <= top < bottom:
                merged[top + 1][column - self._left] = bottom + 1
        return merged

    def _load(self) -> CalamineSheet:
        with _opened(self.file) as book:
            return book.get_sheet_by_name(self.sheet)

    def _rows(self, sheet: CalamineSheet, merged: dict[int, dict[int, int]]) -> Iterator[Row]:
        if sheet.start is None:
            return
        carried: dict[int, tuple[int, str]] = {}  # by position: a merged cell's last line and text
        for line, values in enumerate(sheet.iter_rows(), start=1):
            cells = [_cell_text(value) for value in values]
            for column in self._scan.errors.get(line - 1, ()):
                if 0 <= column - self._left < len(cells):
                    cells[column - self._left] = ERROR
            for at, last in merged.get(line, {}).items():
                if 0 <= at < len(cells):
                    carried[at] = last, cells[at]
            if filled(cells):
                for at, (last, text) in carried.items():
                    cells[at] = text if line <= last else cells[at]
                yield line, cells


def _cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if abs(value) >= _EXACT:
            return f"{STORED}{value:.14E}"
        return str(int(value)) if value % 1 == 0 else f"{STORED}{value!r}"
    return f"{STORED}{value.isoformat()}" if isinstance(value, date) else str(value)


def _text(columns: list[pa.Array], at: Ints) -> pa.Array:
    return row_text([column.take(at) for column in columns])
