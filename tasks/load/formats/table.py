"""A file of any format as a header and batches of cells."""

import csv
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate, zip_longest

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....core.arrays import Flags, Ints
from ....core.arrow import pc
from ....core.errors import DataError
from ....core.sources import Source
from .cells import STORED, fold, joined, may_hold, quoted
from .limits import MAX_COLUMNS

NumberedRow = tuple[int, list[str]]  # its line and its cells

_UNIT = re.compile(
    r"\(\D*\)|\[\D*\]|[€$£%]|(?:in |en )?(?:eur|euros?|gbp|usd|chf|years|months|days)"
    r"|[dmyjta]{2,4}(?:[-/.][dmyjta]{2,4}){2}|[-–—]|",
    re.IGNORECASE,
)


class Shape(IntEnum):
    """What is known of a row before its cells are read."""

    WHOLE = 0
    WRONG_WIDTH = 1
    BAD_QUOTES = 2
    TRUNCATED = 3
    NOT_DATA = 4  # a totals row, or the header again


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, with the cells of the columns that were asked for."""

    lines: Ints
    cells: dict[int, pa.Array]  # by position in the header
    shapes: NDArray[np.int8]
    text: Callable[[Ints], pa.Array]  # these rows as sent; made only when asked for

    def only(self, wanted: Flags) -> "Batch":
        if wanted.all():
            return self
        rows = np.flatnonzero(wanted)
        cells = {position: column.take(rows) for position, column in self.cells.items()}
        return Batch(self.lines[rows], cells, self.shapes[rows], lambda at: self.text(rows[at]))


@dataclass(frozen=True)
class TableHints:
    """What the settings say of a file, by which its encoding, header and sheet are found."""

    source: Source
    wanted: frozenset[str]  # folded column names, by which the header and the sheet are known


class Table(ABC):
    """One table: a CSV or Parquet file, or a sheet. Its columns are known by their positions."""

    unit = "row"
    delimiter = ","  # between the cells of a row's text
    guessed_encoding: str | None = None  # a code page that the settings do not state
    lacks_line_end = False  # of its last line; known once the last batch has been read
    counts_days_from_1904 = False
    is_hidden = False

    def __init__(self, name: str, part_name: str | None) -> None:
        self.name = name
        self.part_name = part_name  # of the sheet or the archive's file, as `sheet` gives it
        self.header: list[str] = []
        self.header_line = 0
        self.warnings: list[str] = []

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """Every row under the header that is not empty."""

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}" if line else self.name

    def heading(self, at: int) -> str:
        """A column's header as a message may show it: short and printable."""
        return quoted(self.header[at])[1:-1]

    def part_at(self, line: int) -> "Table":
        """The sheet or file that a line comes from."""
        return self

    def cells_of(self, line: int, text: str) -> list[str]:
        """A row's cells, from its text as sent."""
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=self.delimiter))]
        except csv.Error:
            return []

    def refuse_lost_values(  # noqa: B027
        self, positions: Collection[int], amounts: Collection[int], totals: Collection[int]
    ) -> None:
        """Refuses cells of these columns whose value the file lacks, outside the `totals` lines."""

    def score(self, wanted: frozenset[str]) -> int:
        """How many of the wanted names the header has."""
        return _score(self.header, wanted)

    def check_width(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise DataError(
                f"{self.name}: it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
                "Export only the columns that premia reads."
            )

    def adopt_header(self, rows: Sequence[NumberedRow], wanted: frozenset[str]) -> None:
        """Takes one or two of the first rows for the header, and those above for a title."""
        head = [cells for _, cells in rows]
        index, _ = find_header(head, wanted)
        cells = head[index]
        if double := _two_row_header(head, index, wanted):
            index, cells = double
            self.check_width(len(cells))
        self.header_line = rows[index][0]
        for line, below in rows[index + 1 : index + 2]:
            if all(_UNIT.fullmatch(cell.strip()) for cell in below):
                self.header_line = line
        self.header = [cell.strip(f" \t\n\ufeff\u00a0{STORED}") for cell in cells]
        for line, above in rows[:index]:
            if filled(above) >= max(filled(cells), 2) and has_digits(above):
                self.warnings.append(
                    f"{self.place(line)}: this looks like data, but stands above the header "
                    f"({self.unit} {self.header_line}) and was not read. Put the header first."
                )
                break


def filled(cells: Sequence[str]) -> int:
    """How many of these cells are not blank."""
    return sum(1 for cell in cells if cell.strip())


def has_digits(cells: Sequence[str]) -> bool:
    return any(map(str.isdigit, "".join(cells)))


def find_header(rows: Sequence[list[str]], wanted: frozenset[str]) -> tuple[int, int]:
    """The header's index among the first rows, and how many wanted names it has."""
    typical = sorted(map(filled, rows))[len(rows) // 2]
    scores = [(_score(cells, wanted), filled(cells) >= typical) for cells in rows]
    best = scores.index(max(scores))
    return best, scores[best][0]


def _score(cells: Sequence[str], wanted: frozenset[str]) -> int:
    return len(wanted.intersection(map(fold, cells)))


def _two_row_header(
    rows: Sequence[list[str]], index: int, wanted: frozenset[str]
) -> tuple[int, list[str]] | None:
    """The lower row's index and the joined names, if the row at `index` is half of a header."""
    found, best = None, _score(rows[index], wanted)
    for lower in range(max(index, 1), min(index + 2, len(rows))):
        above, below = rows[lower - 1], rows[lower]
        if filled(above) < 2 or (lower > index and has_digits(below)):
            continue
        names = _joined_names(above, below, wanted)
        splits_a_column = lower > index and filled(below) > 1 and filled(names) > filled(above)
        if (score := _score(names, wanted)) > best or (splits_a_column and found is None):
            found, best = (lower, names), score
    return found


def _joined_names(above: list[str], below: list[str], wanted: frozenset[str]) -> list[str]:
    """The names of a two-row header, such as "Claim Number" and "Claim Date".

    A name in the upper row also stands over the blanks to its right.
    """
    pairs = [(a.strip(), b.strip()) for a, b in zip_longest(above, below, fillvalue="")]
    groups = list(accumulate((a for a, _ in pairs), lambda group, name: name or group))
    names, widths = [], Counter(groups)
    for group, (own, name) in zip(groups, pairs, strict=True):
        # A name above is the column's own only if it stands over no other, as over a unit.
        choices = [f"{group} {name}".strip(), name, *([own] if widths[group] == 1 else [])]
        names.append(next((c for c in choices if fold(c) in wanted), choices[0]) if name else own)
    return names


def row_text(columns: Sequence[pa.Array], delimiter: str = ",") -> pa.Array:
    """Rows of text cells, written as CSV would write them."""
    return joined(*(_csv_cells(text, delimiter) for text in columns), between=delimiter)


def _csv_cells(text: pa.Array, delimiter: str) -> pa.Array:
    if may_hold(text, STORED):
        text = pc.replace_substring(text, STORED, "")
    if not any(may_hold(text, mark) for mark in ('"', "\n", delimiter)):
        return text
    special = pc.match_substring_regex(text, rf'["\n\x{{{ord(delimiter):x}}}]')
    return pc.if_else(special, joined('"', pc.replace_substring(text, '"', '""'), '"'), text)
