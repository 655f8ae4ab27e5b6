"""Excel workbooks: chooses the sheet, and turns its cells into text that has one reading."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...core.arrays import Ints
from ...core.errors import DataError, SettingsError
from ...core.section import suggestion
from .cells import STORED, fold, pc, quoted
from .limits import HEAD_ROWS
from .sheet_xml import damaged, scan_sheets
from .table import Batch, Shape, Table, filled, find_header, row_text

_BATCH_CELLS = 500_000
_EXACT = 1e15  # Excel keeps 15 digits

Row = tuple[int, list[str]]


class WorkbookTable(Table):
    def __init__(self, path: Path, sheet: str | None, wanted: frozenset[str]) -> None:
        super().__init__(path.name)
        self._errors = scan_sheets(path)
        try:
            with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
                self.sheet = self._named(book, sheet) if sheet else self._likeliest(book, wanted)
                self._cells = book.get_sheet_by_name(self.sheet)
                self.is_only_sheet = len(book.sheet_names) == 1
        except CalamineError:
            raise damaged(path) from None
        head = list(islice(self._rows(self._cells), HEAD_ROWS))
        if not head:
            raise self.empty()
        self.adopt_header(head, find_header([cells for _, cells in head], wanted)[0])

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        rows = (row for row in self._rows(self._cells) if row[0] > self.header_line)
        while chunk := list(islice(rows, _BATCH_CELLS // len(self.header))):
            lines, cells = zip(*chunk, strict=True)
            columns = [pa.array(column, pa.string()) for column in zip(*cells, strict=True)]
            shapes = np.array([row == self.header for row in cells]) * Shape.NOT_DATA
            wanted = {at: columns[at] for at in positions}
            yield Batch(np.array(lines), wanted, shapes.astype(np.int8), partial(_text, columns))

    def _rows(self, sheet: Any) -> Iterator[Row]:
        if sheet.start is None:
            return
        errors, left = self._errors.get(sheet.name, {}), sheet.start[1]
        for line, values in enumerate(sheet.iter_rows(), start=1):
            cells = [_cell_text(value) for value in values]
            for column in errors.get(line, ()):
                if 0 <= column - left < len(cells):
                    cells[column - left] = "#ERROR"
            if filled(cells):
                yield line, cells

    def _named(self, book: CalamineWorkbook, sheet: str) -> str:
        names = book.sheet_names
        for name in [sheet] if sheet in names else names:
            if fold(name) == fold(sheet):
                return name
        raise SettingsError(
            f"{self.name}: there is no sheet {quoted(sheet)}. {suggestion(sheet, names)} "
            "Correct sheet in premia.toml."
        )

    def _likeliest(self, book: CalamineWorkbook, wanted: frozenset[str]) -> str:
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        scores = dict.fromkeys(names, 0) if len(names) == 1 else self._scores(book, names, wanted)
        if not scores:
            raise self.empty()
        best, *others = sorted(scores, key=lambda name: -scores[name])
        if rivals := [name for name in others if scores[name] == scores[best]]:
            raise DataError(
                f"{self.name}: the data could be on sheet "
                f"{' or '.join(map(quoted, [best, *rivals]))}. Set sheet = {quoted(best)} "
                "under its kind in premia.toml, or save each sheet as a file."
            )
        self.warnings += [
            f"{self.name}: sheet {quoted(best)} was read, and {quoted(name)} was not. "
            "Set sheet in premia.toml to choose."
            for name in others
            if scores[name] > 1
        ]
        return best

    def _scores(
        self, book: CalamineWorkbook, names: list[str], wanted: frozenset[str]
    ) -> dict[str, int]:
        scores = {}
        for name in names:
            if head := list(islice(self._rows(book.get_sheet_by_name(name)), HEAD_ROWS)):
                scores[name] = find_header([cells for _, cells in head], wanted)[1]
        return scores


def _cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if abs(value) >= _EXACT:
            return f"{STORED}{value:.14E}"
        return str(int(value)) if value % 1 == 0 else f"{STORED}{value!r}"
    return value.isoformat() if isinstance(value, date) else str(value)


def _text(columns: list[pa.Array], at: Ints) -> pa.Array:
    return pc.replace_substring(row_text([column.take(at) for column in columns]), STORED, "")
