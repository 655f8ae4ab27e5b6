"""Turns a workbook into rows of text, in a process of its own that has limited memory and time.

calamine holds a sheet whole, and trusts the sizes that a file states. When memory runs out it ends
its process, so that must not be the one that holds the warehouse. Nothing heavy is imported here.

The workbook comes on standard input. Standard output gets blocks of rows, then a `Workbook` or a
refusal, and last the place where that begins.
"""

import io
import os
import pickle
import sys
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import IO, Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...core.errors import DataError
from . import limits
from .cell_marks import ERROR, STORED
from .workbook_scan import Cell, SheetScan, check_extent, scan_workbook

MACHINE_FAULT = 74  # the exit status when the output cannot be written
PLACE_BYTES = 8

_BLOCK_CELLS, _BLOCK_CHARACTERS = 500_000, 16 << 20
_EXACT = 1e15  # Excel keeps 15 digits
_FORMULAS_A_COLUMN = 2 * limits.HEAD_ROWS  # enough to reach below the header

Block = list[tuple[int, list[str]]]  # each row's line and cells


@dataclass(frozen=True)
class Sheet:
    """Lines count from 1, and positions from the sheet's first column with a value."""

    name: str
    is_hidden: bool
    last_line: int
    blocks: list[int]  # where each begins in the output
    merged: list[tuple[int, int, int]]  # first line, last line and position
    uncalculated: list[Cell]  # line and position of each column's first such formulas


@dataclass(frozen=True)
class Workbook:
    sheets: list[Sheet]
    counts_days_from_1904: bool


def read_record(output: IO[bytes], place: int) -> Any:
    output.seek(place)
    return pickle.loads(zlib.decompress(pickle.load(output)))


def main() -> None:
    name, room, memory, seconds = sys.argv[1], *map(int, sys.argv[2:])
    _limit(RLIMIT_AS=memory, RLIMIT_CPU=seconds, RLIMIT_CORE=0)
    source, writer = sys.stdin.buffer, _Writer(name, sys.stdout.buffer, room)
    try:
        outcome = writer.workbook(source if source.seekable() else io.BytesIO(source.read()))
    except DataError as refusal:
        outcome = refusal
    writer.write(writer.record(outcome).to_bytes(PLACE_BYTES))


def _limit(**most: int) -> None:
    """As far as the system can, and has no lower limit already."""
    for name, value in most.items():
        with suppress(ImportError, OSError, ValueError):
            import resource

            resource.setrlimit(getattr(resource, name), (value, value))


class _Writer:
    def __init__(self, name: str, output: IO[bytes], room: int) -> None:
        self._name, self._output = name, output
        self._room, self._characters = room, 0

    def record(self, value: object) -> int:
        place = self._output.tell()
        self.write(pickle.dumps(zlib.compress(pickle.dumps(value), level=1)))
        return place

    def write(self, data: bytes) -> None:
        try:
            self._output.write(data)
            self._output.flush()
        except OSError:  # a full disk must not pass for a damaged workbook
            os._exit(MACHINE_FAULT)

    def workbook(self, source: IO[bytes]) -> Workbook:
        scan = scan_workbook(self._name, source)
        source.seek(0)
        with CalamineWorkbook.from_filelike(source) as book:
            sheets = [
                self._sheet(
                    book.get_sheet_by_name(about.name),
                    scan.sheets.get(about.name, SheetScan()),
                    is_hidden=about.visible != SheetVisibleEnum.Visible,
                )
                for about in book.sheets_metadata
                if about.typ == SheetTypeEnum.WorkSheet
            ]
        return Workbook(sheets, scan.counts_days_from_1904)

    def _sheet(self, cells: CalamineSheet, scan: SheetScan, *, is_hidden: bool) -> Sheet:
        if cells.start is None or cells.end is None:
            return Sheet(cells.name, is_hidden, 0, [], [], [])
        check_extent(self._name, cells.end[0] + 1, cells.end[1] + 1)
        left = cells.start[1]
        merged = [
            (top + 1, bottom + 1, column - left)
            for (top, column), (bottom, _) in cells.merged_cell_ranges or scan.merged
            if top < bottom
        ]
        uncalculated, seen = [], Counter()
        for row, column in sorted(scan.uncalculated):
            seen[column] += 1
            if seen[column] <= _FORMULAS_A_COLUMN:
                uncalculated.append((row + 1, column - left))
        blocks = list(map(self.record, self._blocks(cells, scan, left)))
        return Sheet(cells.name, is_hidden, cells.end[0] + 1, blocks, merged, uncalculated)

    def _blocks(self, sheet: CalamineSheet, scan: SheetScan, left: int) -> Iterator[Block]:
        """Of the rows that are not empty."""
        block, most_rows, begun = [], limits.HEAD_ROWS, self._characters
        for line, values in enumerate(sheet.iter_rows(), start=1):
            cells = [value if type(value) is str else _cell_text(value) for value in values]
            for column in scan.errors.get(line - 1, ()):
                if 0 <= column - left < len(cells):
                    cells[column - left] = ERROR
            text = "".join(cells)
            self._count(len(text), line)
            if text.strip():
                block.append((line, cells))
            if len(block) == most_rows or self._characters - begun > _BLOCK_CHARACTERS:
                yield block
                block, most_rows, begun = [], _BLOCK_CELLS // len(cells), self._characters
        yield block

    def _count(self, characters: int, line: int) -> None:
        """One stored text can stand in millions of cells."""
        self._characters += characters
        if characters > limits.MAX_LINE_BYTES:
            raise DataError(
                f"{self._name}, row {line}: the row is longer than the limit of "
                f"{limits.megabytes(limits.MAX_LINE_BYTES)}. Delete the columns of long text."
            )
        if self._characters > self._room:
            raise DataError(
                f"{self._name}: its cells hold more than {limits.megabytes(self._room)} of text, "
                "the limit for a file of its size. Save the sheet as CSV."
            )


def _cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if abs(value) >= _EXACT:
            return f"{STORED}{value:.14E}"
        return str(int(value)) if value % 1 == 0 else f"{STORED}{value!r}"
    return f"{STORED}{value.isoformat()}" if isinstance(value, date) else str(value)
