"""What must be known of a workbook before it is loaded: its size, and its cells with no value."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

from ...core.errors import DataError
from . import limits

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>]*(?<!/)>""")
# The workbook reader gives "" for an error and for a formula never computed, as for a blank.
_NO_VALUE = re.compile(
    rb"""<c\s(?=[^>]*?\br="([A-Z]{1,3})(\d+)")"""
    rb"""(?:[^>]*\bt="e"|(?![^>]*\bt="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v\s*/>|<v></v>)?</c>)"""
)
_BLOCK_BYTES = 4 << 20

Errors = dict[int, list[int]]  # row number to column indices


def damaged(path: Path) -> DataError:
    return DataError(
        f"{path.name}: this is not an xlsx workbook, or it is cut short or damaged. "
        "Save it again as xlsx or CSV; a zip archive must be unpacked first."
    )


def scan_sheets(path: Path) -> dict[str, Errors]:
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, sum(part.file_size for part in archive.infolist()))
            return {name: _scan(path, archive, part) for name, part in _sheets(archive).items()}
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, KeyError):
        raise damaged(path) from None


def _check_size(path: Path, size: int) -> None:
    room = max(limits.FREE_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * path.stat().st_size)
    if size > (room := min(room, limits.MAX_WORKBOOK_BYTES)):
        raise DataError(
            f"{path.name}: it unpacks to {limits.megabytes(size)}, and the limit for a workbook "
            f"of its size is {limits.megabytes(room)}. Save the sheet as CSV."
        )


def _sheets(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name and the part that holds it."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): link.attrib["Target"] for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        part = parts[link]
        found[sheet.attrib["name"]] = part[1:] if part.startswith("/") else f"xl/{part}"
    return found


def _scan(path: Path, archive: zipfile.ZipFile, part: str) -> Errors:
    errors, width, height = defaultdict(list), 0, 0
    for block in _blocks(archive, part):
        if cells := _CELL.findall(block):
            width = max(width, *(_column(letters) + 1 for letters in {cell[0] for cell in cells}))
            height = max(height, *(int(cell[1]) for cell in cells))
        if width > limits.MAX_COLUMNS or width * height > limits.MAX_SHEET_CELLS:
            raise DataError(
                f"{path.name}: a sheet reaches column {width:,} and row {height:,}, and the limit "
                f"is {limits.MAX_COLUMNS:,} columns and {limits.MAX_SHEET_CELLS:,} cells. "
                "Delete stray cells, or save the sheet as CSV."
            )
        if b't="e"' in block or b"<f" in block:
            for letters, row in _NO_VALUE.findall(block):
                errors[int(row)].append(_column(letters))
    return errors


def _blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(part) as file:
        while block := file.read(_BLOCK_BYTES):
            rows, end, rest = (rest + block).rpartition(b"row>")
            yield rows + end


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: number * 26 + letter - 64, letters, 0) - 1
