"""Turns a workbook into rows of text, in a process of its own that has limited memory and time.

calamine holds a sheet whole, and trusts the sizes that a file states. When memory runs out it ends
its process, so that must not be the one that holds the warehouse. Nothing heavy is imported here.

The workbook comes on standard input. Standard output gets blocks of rows, then a `Workbook` or a
refusal, and last the place where that begins.

The file is first scanned for what calamine does not tell, or tells too late: its size, its
calendar, and its cells that are merged or have no value. In a scan, rows and columns count from 0.
"""

import io
import os
import pickle
import re
import struct
import sys
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import reduce
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ....core.errors import DataError
from ....core.text import megabytes
from . import limits

OLE_MARK = b"\xd0\xcf\x11\xe0"  # an xls workbook, or any workbook that is locked
_XLSX, _XLSB, _ODS = "xl/workbook.xml", "xl/workbook.bin", "content.xml"
_BLOCK_BYTES = 4 << 20

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>]*(?<!/)>""")
_PLACE = rb'<c\s(?=[^>]*?\br="([A-Z]{1,3})(\d+)")'
_ERROR = re.compile(_PLACE + rb'[^>]*\bt="e"')
_FORMULA = re.compile(_PLACE + rb"([^>]*)><f\b[^<]*(?:</f>)?(?:<v\s*/>|<v>([^<]*)</v>)?</c>")
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"  # the records Date1904 and CalcPrecision
# Types of record in an xlsb workbook.
_ROW, _VALUES, _ERRORS, _PROPERTIES, _SHEET, _MERGE = 0, range(2, 12), (3, 11), 153, 156, 176
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

# Leads a fraction or a date that a workbook stored as such, and that reads alike in every country.
STORED = "\ue000"
ERROR = "#ERROR"  # stands for a workbook's cell that has an error or no value

MACHINE_FAULT = 74  # the exit status when the output cannot be written
PLACE_BYTES = 8

_BLOCK_CELLS, _BLOCK_CHARACTERS = 500_000, 16 << 20
_EXACT = 1e15  # Excel keeps 15 digits
_FORMULAS_A_COLUMN = 2 * limits.HEAD_ROWS  # enough to reach below the header

Cell = tuple[int, int]  # its row and column
Block = list[tuple[int, list[str]]]  # each row's line and cells


@dataclass(frozen=True)
class Sheet:
    """What is known of a sheet. Lines count from 1, and positions from its first used column."""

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


@dataclass
class _SheetScan:
    """A sheet's special cells. calamine gives "" for an error or an uncalculated formula."""

    errors: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    uncalculated: list[Cell] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    knows_merged: bool = False  # of xlsb and ods, where calamine may refuse to be asked


@dataclass(frozen=True)
class _WorkbookScan:
    sheets: dict[str, _SheetScan]
    counts_days_from_1904: bool


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return bool(names & {_XLSX, _XLSB}) or {_ODS, "mimetype"} <= names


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
    """Limits this process, as far as the system can and has no lower limit already."""
    for name, value in most.items():
        with suppress(ImportError, OSError, ValueError):
            import resource

            resource.setrlimit(getattr(resource, name), (value, value))


class _Writer:
    """Writes a workbook's rows to the output, as packed records that `read_record` reads."""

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
        scan = _scan_workbook(self._name, source)
        source.seek(0)
        with CalamineWorkbook.from_filelike(source) as book:
            sheets = [
                self._sheet(
                    book.get_sheet_by_name(about.name),
                    scan.sheets.get(about.name, _SheetScan()),
                    is_hidden=about.visible != SheetVisibleEnum.Visible,
                )
                for about in book.sheets_metadata
                if about.typ == SheetTypeEnum.WorkSheet
            ]
        return Workbook(sheets, scan.counts_days_from_1904)

    def _sheet(self, cells: CalamineSheet, scan: _SheetScan, *, is_hidden: bool) -> Sheet:
        if cells.start is None or cells.end is None:
            return Sheet(cells.name, is_hidden, 0, [], [], [])
        _check_extent(self._name, cells.end[0] + 1, cells.end[1] + 1)
        left = cells.start[1]
        ranges = scan.merged if scan.knows_merged else cells.merged_cell_ranges or []
        merged = [
            (top + 1, bottom + 1, column - left)
            for (top, column), (bottom, _) in ranges
            if top < bottom
        ]
        uncalculated, seen = [], Counter()
        for row, column in sorted(scan.uncalculated):
            seen[column] += 1
            if seen[column] <= _FORMULAS_A_COLUMN:
                uncalculated.append((row + 1, column - left))
        blocks = list(map(self.record, self._blocks(cells, scan, left)))
        return Sheet(cells.name, is_hidden, cells.end[0] + 1, blocks, merged, uncalculated)

    def _blocks(self, sheet: CalamineSheet, scan: _SheetScan, left: int) -> Iterator[Block]:
        """The rows that are not empty. The first block is small, as it is read for the header."""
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
        """Refuses too much text, which a small file can hold by using one text in every cell."""
        self._characters += characters
        if characters > limits.MAX_LINE_BYTES:
            raise DataError(
                f"{self._name}, row {line}: the row is longer than the limit of "
                f"{megabytes(limits.MAX_LINE_BYTES)}. Delete the columns of long text."
            )
        if self._characters > self._room:
            raise DataError(
                f"{self._name}: its cells hold more than {megabytes(self._room)} of text, "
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


def _scan_workbook(name: str, stream: IO[bytes]) -> _WorkbookScan:
    if stream.read(len(OLE_MARK)) == OLE_MARK:
        return _WorkbookScan({}, _XLS_1904 in stream.read())
    with zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        scan = _scan_xlsx if _XLSX in names else _scan_xlsb if _XLSB in names else _scan_ods
        return scan(name, archive)


def _check_extent(name: str, height: int, width: int) -> None:
    if width > limits.MAX_COLUMNS or width * height > limits.MAX_SHEET_CELLS:
        raise DataError(
            f"{name}: a sheet reaches column {width:,} and row {height:,}, and the limit "
            f"is {limits.MAX_COLUMNS:,} columns and {limits.MAX_SHEET_CELLS:,} cells. "
            "Delete stray cells, or save the sheet as CSV."
        )


def _linked_parts(archive: zipfile.ZipFile, workbook: str) -> dict[str | None, str]:
    links = ElementTree.fromstring(archive.read(workbook.replace("/", "/_rels/") + ".rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    return {link: to[1:] if to.startswith("/") else f"xl/{to}" for link, to in targets.items()}


def _scan_xlsx(name: str, archive: zipfile.ZipFile) -> _WorkbookScan:
    book, parts = ElementTree.fromstring(archive.read(_XLSX)), _linked_parts(archive, _XLSX)

    def is_on(tag: str, option: str) -> bool:
        return any(found.get(option) in ("1", "true") for found in book.iterfind(f"{{*}}{tag}"))

    sheets = {}
    for sheet in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        with archive.open(parts[link]) as stream:
            scan = _scan_xlsx_sheet(name, stream, is_on("calcPr", "fullCalcOnLoad"))
        sheets[sheet.attrib["name"]] = scan
    return _WorkbookScan(sheets, is_on("workbookPr", "date1904"))


def _scan_xlsx_sheet(name: str, stream: IO[bytes], awaits_calculation: bool) -> _SheetScan:
    scan, width, height = _SheetScan(), 0, 0
    zeros: list[Cell] = []
    calculated_columns = set()
    for block in _whole_rows(stream):
        if cells := _CELL.findall(block):
            width = max(width, *(_column(letters) + 1 for letters in {cell[0] for cell in cells}))
            height = max(height, *(int(cell[1]) for cell in cells))
        _check_extent(name, height, width)
        for letters, number in _ERROR.findall(block) if b't="e"' in block else ():
            scan.errors[int(number) - 1].append(_column(letters))
        for letters, number, attributes, value in _FORMULA.findall(block) if b"<f" in block else ():
            row, column = int(number) - 1, _column(letters)
            if value == b"0":
                zeros.append((row, column))
            elif value or b't="str"' in attributes:
                calculated_columns.add(column)
            else:
                scan.errors[row].append(column)
                scan.uncalculated.append((row, column))
    if awaits_calculation:  # a program that cannot calculate writes 0 for every formula
        scan.uncalculated += [cell for cell in zeros if cell[1] not in calculated_columns]
    return scan


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while block := stream.read(_BLOCK_BYTES):
        rows, end, rest = (rest + block).rpartition(b"row>")
        yield rows + end


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: number * 26 + letter - 64, letters, 0) - 1


def _scan_xlsb(name: str, archive: zipfile.ZipFile) -> _WorkbookScan:
    parts, sheets, from_1904 = _linked_parts(archive, _XLSB), {}, False
    for record, body in _binary_records(archive.read(_XLSB)):
        if record == _PROPERTIES:
            from_1904 = bool(body[0] & 1)
        elif record == _SHEET:
            link, rest = _binary_text(body[8:])
            sheets[_binary_text(rest)[0]] = _scan_xlsb_sheet(name, archive.read(parts[link]))
    return _WorkbookScan(sheets, from_1904)


def _scan_xlsb_sheet(name: str, data: bytes) -> _SheetScan:
    scan, row, height, width = _SheetScan(knows_merged=True), 0, 0, 0
    for record, body in _binary_records(data):
        if record == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif record in _VALUES:
            (column,) = struct.unpack_from("<I", body)
            height, width = max(height, row + 1), max(width, column + 1)
            if record in _ERRORS:
                scan.errors[row].append(column)
        elif record == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            scan.merged.append(((top, left), (bottom, right)))
    _check_extent(name, height, width)
    return scan


def _binary_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        record, at = _varint(data, at)
        size, at = _varint(data, at)
        yield record, data[at : at + size]
        at += size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place in range(4):
        value |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            return value, at + place + 1
    raise ValueError("a number has at most four bytes")


def _binary_text(data: bytes) -> tuple[str, bytes]:
    end = 4 + 2 * struct.unpack_from("<I", data)[0]
    return data[4:end].decode("utf-16-le"), data[end:]


def _scan_ods(name: str, archive: zipfile.ZipFile) -> _WorkbookScan:
    sheets, scan, row, width, from_1904 = {}, _SheetScan(knows_merged=True), 0, 0, False
    with archive.open(_ODS) as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag == f"{_TABLE}table-row":
                reach = _scan_ods_row(element, row, scan)
                row, width = row + _count(element, "rows-repeated"), max(width, reach)
                _check_extent(name, row if reach else 0, width)
                element.clear()
            elif element.tag == f"{_TABLE}table":
                sheets[element.attrib[f"{_TABLE}name"]] = scan
                scan, row, width = _SheetScan(knows_merged=True), 0, 0
            elif element.tag == f"{_TABLE}null-date":
                from_1904 = element.get(f"{_TABLE}date-value", "").startswith("1904")
    return _WorkbookScan(sheets, from_1904)


def _scan_ods_row(cells: ElementTree.Element, row: int, scan: _SheetScan) -> int:
    """Returns the width up to its last value. Empty cells repeat to the sheet's edge."""
    column = reach = 0
    for cell in cells:
        types = [value for key, value in cell.items() if key.endswith("}value-type")]
        if "error" in types:
            scan.errors[row].append(column)
        if cell.get(f"{_TABLE}formula") and not types and not len(cell):
            scan.uncalculated.append((row, column))
        if (rows := _count(cell, "rows-spanned")) > 1:
            scan.merged.append(((row, column), (row + rows - 1, column)))
        column += _count(cell, "columns-repeated")
        reach = column if types else reach
    return reach


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
