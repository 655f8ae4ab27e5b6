"""The sheets of an xlsx, xlsb, xls or ods workbook, as tables of text.

A process of its own reads one sheet at a time, so that its memory and time can be limited. The
rows are passed on through a temporary file.
"""

import io
import re
import signal
import subprocess
import sys
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from threading import Lock
from typing import IO

import numpy as np
import pyarrow as pa

from ....core.arrays import Ints
from ....core.errors import DataError, PremiaError
from ....core.text import megabytes
from . import limits, workbook_process
from .cells import quoted
from .input_file import InputFile, open_archive
from .table import Batch, Shape, Table, row_text
from .workbook_process import (
    MACHINE_FAULT,
    OLE_MARK,
    PLACE_BYTES,
    Block,
    Sheet,
    Workbook,
    read_record,
)

_LAST_ROWS = (65_536, 1_048_576)  # of xls, and of the others
_OUT_OF_MEMORY = re.compile("memory allocation|MemoryError|out of memory")  # Rust, Python, expat
_READER = f"from {workbook_process.__name__} import main; main()"
_ONE_READER = Lock()  # files are staged side by side, and each reader may take all its memory


def open_sheets(file: InputFile, wanted: frozenset[str]) -> list["SheetTable"]:
    """Every worksheet that is not empty, hidden ones too."""
    book = _SpooledWorkbook(file)
    sheets = [SheetTable(book, sheet, wanted) for sheet in book.about.sheets]
    return [sheet for sheet in sheets if sheet.header]


class SheetTable(Table):
    def __init__(self, book: "_SpooledWorkbook", sheet: Sheet, wanted: frozenset[str]) -> None:
        file = book.file
        part_name = f"{file.member}/{sheet.name}" if file.member else sheet.name
        super().__init__(file.name, part_name)
        self.file, self.sheet, self._book, self._about = file, sheet.name, book, sheet
        self.is_hidden, self.is_full = sheet.is_hidden, sheet.last_line in _LAST_ROWS
        self.counts_days_from_1904 = book.about.counts_days_from_1904
        self.head = list(islice(chain.from_iterable(book.blocks(sheet)), limits.HEAD_ROWS))
        if self.head:
            self.adopt_header(self.head, wanted)

    def continue_from(self, earlier: "SheetTable") -> None:
        """Takes all rows of this sheet as data, under the header of the sheet before."""
        self.header, self.header_line, self.warnings = earlier.header, 0, []

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        merged = self._merged_down()
        carried: dict[int, tuple[int, str]] = {}  # by position: a merged cell's last line and text
        for block in self._book.blocks(self._about):
            if not (rows := [row for row in block if row[0] > self.header_line]):
                continue
            for line, cells in rows if merged else ():
                _fill_merged(line, cells, merged.get(line, {}), carried)
            lines, cells = zip(*rows, strict=True)
            columns = [pa.array(column, pa.string()) for column in zip(*cells, strict=True)]
            shapes = np.array([row == self.header for row in cells]) * Shape.NOT_DATA
            wanted = {at: columns[at] for at in positions}
            yield Batch(np.array(lines), wanted, shapes.astype(np.int8), partial(_text, columns))

    def refuse_lost_values(
        self, positions: Collection[int], amounts: Collection[int], totals: Collection[int]
    ) -> None:
        for line, at in self._about.uncalculated:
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
        for first, last, at in self._about.merged:
            if first > self.header_line:
                merged[first][at] = last
        return merged


class _SpooledWorkbook:
    """A workbook whose rows are kept in a nameless temporary file while a sheet is in use."""

    def __init__(self, file: InputFile) -> None:
        self.file, self._spool = file, tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        with _ONE_READER:
            _spool_rows(file, self._spool)
        self._spool.seek(-PLACE_BYTES, io.SEEK_END)
        outcome = read_record(self._spool, int.from_bytes(self._spool.read()))
        if isinstance(outcome, DataError):
            raise outcome
        self.about: Workbook = outcome

    def blocks(self, sheet: Sheet) -> Iterator[Block]:
        return (read_record(self._spool, place) for place in sheet.blocks)


def _spool_rows(file: InputFile, spool: IO[bytes]) -> None:
    room, memory = file.room(limits.MAX_BYTES_IN_MEMORY), limits.MAX_WORKBOOK_MEMORY
    _refuse_large_parts(file, room)
    seconds = limits.FREE_WORKBOOK_SECONDS + (
        limits.WORKBOOK_SECONDS_PER_MEGABYTE * file.size >> 20
    )
    command = [sys.executable, "-P", "-c", _READER, file.name, *map(str, (room, memory, seconds))]
    run = partial(subprocess.run, command, stdout=spool, stderr=subprocess.PIPE, check=False)
    if file.path:
        with file.open() as stream:
            ended = run(stdin=stream)
    else:
        ended = run(input=file.whole())
    if ended.returncode:
        raise _fault(file, ended.returncode, ended.stderr.decode(errors="replace"), memory)


def _refuse_large_parts(file: InputFile, room: int) -> None:
    size = file.size
    if not file.start().startswith(OLE_MARK):
        with open_archive(file) as archive:
            size = sum(part.file_size for part in archive.infolist())
    if size > room:
        raise file.too_large(room)


def _fault(file: InputFile, status: int, said: str, memory: int) -> PremiaError:
    """Why the reading process ended. What it said may quote the file, and is not shown."""
    if status == MACHINE_FAULT:
        return PremiaError(
            f"{file.name}: its rows could not be written to {tempfile.gettempdir()}. Free some "
            "space there, or name another folder with TMPDIR."
        )
    if _OUT_OF_MEMORY.search(said):
        return DataError(
            f"{file.name}: a sheet needs more than the {megabytes(memory)} of memory that a "
            "workbook may take, or the file is damaged. Save the sheet as CSV, or split it."
        )
    if -status == getattr(signal, "SIGKILL", None):
        return DataError(
            f"{file.name}: reading the workbook took too long, or more memory than the machine "
            "has. Save it again, or as CSV."
        )
    return DataError(
        f"{file.name}: the workbook is locked with a password, cut short or damaged. "
        "Save it again, without a password."
    )


def _fill_merged(
    line: int, cells: list[str], begun: dict[int, int], carried: dict[int, tuple[int, str]]
) -> None:
    """Copies each merged cell's text into the later rows that the cell covers."""
    carried |= {at: (last, cells[at]) for at, last in begun.items() if 0 <= at < len(cells)}
    for at, (last, text) in carried.items():
        if line <= last:
            cells[at] = text


def _text(columns: list[pa.Array], at: Ints) -> pa.Array:
    return row_text([column.take(at) for column in columns])
