"""The first rows of a user's files, pooled by header, and what their values look like."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats, Ints
from ...core.sources import Source
from ..load.columns.layout import ALL_NAMES
from ..load.columns.spans import read_periods
from ..load.formats.cells import ParsedColumn, as_stored_text, distinct, fold, is_nothing, matches
from ..load.formats.dates import ORDERS, DateStyle
from ..load.formats.delimited import UnknownDelimiterError
from ..load.formats.numbers import DECIMALS, read_numbers
from ..load.formats.opening import continues, open_parts
from ..load.formats.table import Shape, Table, TableHints
from ..load.formats.workbook import SheetTable

_ROWS = 20_000  # of each file or sheet
_MOSTLY = 0.8  # leaves room for slips, notes and a totals row


@dataclass(frozen=True)
class SampledTable:
    """A file, or one of its sheets or members."""

    path: Path
    table: Table
    delimiter: str | None  # if it has to be stated
    goes_on: bool  # in the next sheet, without a header


class Values:
    """One column's cells, read in whichever format reads the most of them."""

    def __init__(self, cells: pa.Array) -> None:
        self.cells = cells
        self.text, self.codes = distinct(cells)
        self.given: Flags = ~is_nothing(self.text)[self.codes]
        self.different = len(np.unique(self.codes[self.given]))

    @cached_property
    def numbers(self) -> Floats | None:
        return self._best([read_numbers(self.text, mark) for mark in DECIMALS])

    @cached_property
    def days(self) -> Floats | None:
        style = DateStyle()
        return self._best([style.read(self.text, order) for order in ORDERS])

    @cached_property
    def periods(self) -> Floats | None:
        """Each period's first day."""
        return self._best([read_periods(self.text)[0]])

    @property
    def figures(self) -> Floats:
        """The numbers that are given, if this is a column of numbers."""
        return np.empty(0) if self.numbers is None else self.numbers[np.isfinite(self.numbers)]

    def are_whole(self, low: float, high: float) -> bool:
        figures = self.figures
        within = (figures % 1 == 0) & (figures >= low) & (figures <= high)
        return bool(figures.size and within.mean() >= 0.99)

    def _best(self, readings: Sequence[ParsedColumn]) -> Floats | None:
        best = min(readings, key=lambda parsed: parsed.unreadable[self.codes].sum())
        values = best.values[self.codes]
        is_read = np.isfinite(values).sum() >= _MOSTLY * (~best.blank[self.codes]).sum()
        return values if is_read else None


@dataclass(frozen=True, eq=False)
class FileSample:
    parts: list[SampledTable]
    columns: dict[str, Values]  # by header
    origins: Ints  # which part each row is from

    @property
    def rows(self) -> int:
        return len(self.origins)

    @property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys(part.path for part in self.parts))

    def has(self, header: str) -> bool:
        return fold(header) in map(fold, self.columns)

    def with_claims(self, count: str) -> "FileSample":
        """The first rows that count a claim. They are few, and a sorted file may have them last."""
        return _pooled(self.parts, fold(count))

    def groups(self, *headers: str) -> Ints:
        """A number for each row, the same where these columns agree."""
        codes = [np.zeros(self.rows), *(self.columns[header].codes for header in headers)]
        return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()

    def combinations(self, *headers: str) -> int:
        return int(self.groups(*headers).max(initial=-1)) + 1


def take_samples(paths: Sequence[Path]) -> list[FileSample]:
    """One for each set of column names."""
    alike: dict[frozenset[str], list[SampledTable]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        for part in _parts(path):
            alike[frozenset(map(fold, part.table.header)) - {""}].append(part)
    return [_pooled(parts) for names, parts in alike.items() if names]


def _parts(path: Path, delimiter: str | None = None) -> list[SampledTable]:
    try:
        tables = open_parts(path, TableHints(Source(delimiter=delimiter), ALL_NAMES))
    except UnknownDelimiterError as fault:
        if delimiter:
            raise
        return _parts(path, fault.delimiter)
    continued = {
        earlier: later
        for earlier, later in pairwise(tables)
        if isinstance(earlier, SheetTable) and isinstance(later, SheetTable)
        if continues(earlier, later, ALL_NAMES)
    }
    return [
        SampledTable(path, table, delimiter, table in continued)
        for table in tables
        if not table.is_hidden and table not in continued.values()
    ]


def _pooled(parts: list[SampledTable], nonzero: str | None = None) -> FileSample:
    heads = [_head(part.table, nonzero) for part in parts]
    headers = {fold(header): header for header in reversed(parts[0].table.header)}
    columns = {
        headers[name]: Values(pa.concat_arrays([head[name] for head in heads])) for name in heads[0]
    }
    sizes = [len(next(iter(head.values()))) for head in heads]
    return FileSample(parts, columns, np.repeat(np.arange(len(parts)), sizes))


def _head(table: Table, nonzero: str | None) -> dict[str, pa.Array]:
    """By folded name. With `nonzero`, only of rows that have a number above 0 in that column."""
    names = list(map(fold, table.header))
    positions = {name: names.index(name) for name in names if name}
    cells = {name: [pa.array([], pa.string())] for name in positions}
    room = _ROWS
    for batch in table.batches(list(positions.values())):
        is_taken = batch.shapes == Shape.WHOLE
        if nonzero:
            text, codes = distinct(as_stored_text(batch.cells[positions[nonzero]]))
            is_taken &= matches(text, ".*[1-9].*")[codes]
        rows = np.flatnonzero(is_taken)[:room]
        for name, at in positions.items():
            cells[name].append(as_stored_text(batch.cells[at].take(rows)))
        if not (room := room - len(rows)):
            break
    return {name: pa.concat_arrays(pieces) for name, pieces in cells.items()}
