"""A file of any format as a header and batches of cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...core.arrays import Flags, Ints
from ...core.errors import DataError
from .cells import fold, pc
from .limits import MAX_COLUMNS


class Shape(IntEnum):
    """What is known of a row before its cells are read."""

    WHOLE = 0
    WRONG_WIDTH = 1
    BAD_QUOTES = 2
    TRUNCATED = 3
    NOT_DATA = 4  # a totals row, or the header again


@dataclass(frozen=True)
class Batch:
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


class Table(ABC):
    unit = "row"
    delimiter = ","  # between the cells of a row's text
    guessed_encoding: str | None = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.header: list[str] = []
        self.header_line = 0
        self.warnings: list[str] = []

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """Every row under the header that is not empty."""

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}" if line else self.name

    def empty(self) -> DataError:
        return DataError(f"{self.name}: the file is empty. Ask for it to be sent again.")

    def check_width(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise DataError(
                f"{self.name}: it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
                "Export only the columns that premia reads."
            )

    def adopt_header(self, rows: Sequence[tuple[int, list[str]]], index: int) -> None:
        """Take one of the first rows for the header, and those above it for a title."""
        self.header_line, cells = rows[index]
        self.header = [cell.strip(" \t\n\ufeff\u00a0") for cell in cells]
        for line, above in rows[:index]:
            if filled(above) >= max(filled(cells), 2) and any(map(str.isdigit, "".join(above))):
                self.warnings.append(
                    f"{self.place(line)}: this looks like data, but stands above the header "
                    f"({self.unit} {self.header_line}) and was not read. Put the header first."
                )
                break


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def find_header(rows: Sequence[list[str]], wanted: frozenset[str]) -> tuple[int, int]:
    """The header's index among the first rows, and how many wanted names it has."""
    typical = sorted(map(filled, rows))[len(rows) // 2]
    scores = [
        (len(wanted.intersection(map(fold, cells))), filled(cells) >= typical) for cells in rows
    ]
    best = scores.index(max(scores))
    return best, scores[best][0]


def row_text(columns: Sequence[pa.Array]) -> pa.Array:
    """Rows that were never text, written as CSV would write them."""
    return pc.binary_join_element_wise(*map(_csv_cells, columns), ",")


def _csv_cells(text: pa.Array) -> pa.Array:
    special = pc.match_substring_regex(text, '[",\n]')
    if not special.true_count:
        return text
    escaped = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(special, escaped, text)
