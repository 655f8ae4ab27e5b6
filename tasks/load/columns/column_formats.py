"""The first pass over a file, which decides each column's format from all its values.

The setting `recode` belongs to it: a code such as 31/12/9999 must have no say in the format,
and is then matched under the format that the other cells decide.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import combinations

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, Floats, Ints
from ....core.arrow import pc
from ....core.errors import DataError
from ....core.periods import day_of
from ....core.sources import Source
from ..formats import dates, numbers
from ..formats.cells import (
    STORED,
    ParsedColumn,
    all_whole_numbers,
    as_stored_text,
    distinct,
    matches,
    quoted,
    read_labels,
)
from ..formats.table import Batch, Shape, Table
from .layout import DATES, IDS, NUMBERS, Layout

_MOST_SLIPS = 0.05  # of the values that tell; more than this is a second format, not typing slips

Codes = Mapping[str, str]  # what a cell holds, to what it is read as

# Not 12.000 or 12,000, which may be twelve thousand.
_ZERO_FRACTION = r"^(-?\d+)(?:[.,]0{1,2}|\.0{4,})$"
_NUMBER_OR_DATE = re.compile(r"-?\d+\.\d+|\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class ColumnFormats:
    """How each column's numbers, dates or labels are written, by position in the header."""

    decimals: dict[int, str]
    orders: dict[int, str]
    date_styles: dict[int, dates.DateStyle]
    numeric_labels: set[int]  # ids and categories that are all whole numbers

    def read_numbers(self, at: int, cells: pa.Array) -> ParsedColumn:
        return numbers.read_numbers(cells, self.decimals[at])

    def read_dates(self, at: int, cells: pa.Array) -> ParsedColumn:
        return self.date_styles[at].read(cells, self.orders[at])


@dataclass(frozen=True)
class _Example:
    """A cell that only some formats can read, or that they read differently."""

    line: int
    text: str
    readings: dict[str, float]


@dataclass
class FormatEvidence:
    """Counts cells by the set of formats that can read them."""

    counts: Counter[frozenset[str]] = field(default_factory=Counter)
    # The first cell of each pattern: which formats read it, and which of them agree.
    examples: dict[int, _Example] = field(default_factory=dict)

    def add(self, readings: Mapping[str, Floats], text: pa.Array, index: Ints, lines: Ints) -> None:
        """`readings` and `text` are of the distinct values; `index` gives each row's."""
        readable = [~np.isnan(values) for values in readings.values()]
        agree = [one == other for one, other in combinations(readings.values(), 2)]
        bits = np.array([*readable, *agree])
        patterns = np.where(bits.all(axis=0), 0, 2 ** np.arange(len(bits)) @ bits)
        for pattern in np.unique(patterns[patterns > 0]).tolist():
            rows = np.flatnonzero((patterns == pattern)[index])
            at = index[rows[0]]
            read = {name: float(v[at]) for name, v in readings.items() if not np.isnan(v[at])}
            self.counts[frozenset(read)] += len(rows)
            self.examples.setdefault(pattern, _Example(int(lines[rows[0]]), text[at].as_py(), read))

    @property
    def best_formats(self) -> set[str]:
        """The formats that read the most cells; empty where the format does not matter."""
        support: Counter[str] = Counter()
        for formats, count in self.counts.items():
            support.update(dict.fromkeys(formats, count))
        return {name for name, count in support.items() if count == max(support.values())}

    def conflicting_cells(self, chosen: str) -> tuple[_Example, _Example] | None:
        """A cell for the chosen format and one against, if many cannot be read by it."""
        for against in self.counts:
            if chosen not in against:
                favour = [key for key in self.counts if chosen in key and not key >= against]
                if self.counts[against] > _MOST_SLIPS * sum(self.counts[key] for key in favour):
                    return self._example(favour[0]), self._example(against)
        return None

    def ambiguous_cell(self, formats: set[str]) -> _Example | None:
        """The first cell that these formats read differently."""
        cells = [
            cell
            for cell in self.examples.values()
            if len({value for name, value in cell.readings.items() if name in formats}) > 1
        ]
        return min(cells, key=lambda cell: cell.line, default=None)

    def contradicting_cell(self, stated: str) -> _Example | None:
        """A cell that this format cannot read, if none needs it and others would be misread."""
        best_formats = self.best_formats
        needed = any(stated in key and not key & best_formats for key in self.counts)
        if stated in best_formats or needed or not self.ambiguous_cell({stated, *best_formats}):
            return None
        return next(self._example(key) for key in self.counts if stated not in key)

    def _example(self, formats: frozenset[str]) -> _Example:
        return next(cell for cell in self.examples.values() if cell.readings.keys() == formats)


@dataclass(frozen=True)
class _FormatSetting:
    name: str
    choices: tuple[str, ...]
    show: Callable[[float], str]


_DECIMAL = _FormatSetting("decimal", numbers.DECIMALS, lambda value: f"{value:.15g}")
_ORDER = _FormatSetting("date_order", dates.ORDERS, lambda day: f"{day_of(day):%d %B %Y}")


class FormatFinder:
    """Gathers each column's evidence, and then chooses its format or refuses the file."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        source: Source,
        figures: Iterable[int],
        days: Iterable[int] = (),
    ) -> None:
        """`figures` and `days` are other columns to be read as numbers and as dates."""
        self._table, self._kind, self._source = table, layout.kind, source
        self._numbers = {at: FormatEvidence() for at in [*layout.among(NUMBERS).values(), *figures]}
        self._dates = {at: FormatEvidence() for at in [*layout.among(DATES).values(), *days]}
        self._styles: dict[int, dates.DateStyle] = {}
        self._swaps = _SwappedDates()
        self._labels = {*layout.among(IDS).values(), *layout.categories}
        self._undecided = {*self._numbers, *self._dates, *self._labels}

    def run(self, batches: Iterable[Batch]) -> ColumnFormats:
        for batch in batches:
            self._add(batch.only(batch.shapes == Shape.WHOLE))
            if not self._undecided:
                break
        self._swaps.refuse(self._table)
        return ColumnFormats(
            self._decide(self._numbers, _DECIMAL, self._source.decimal),
            self._decide(self._dates, _ORDER, self._source.date_order),
            {at: self._styles.get(at, self._usual_style()) for at in self._dates},
            self._labels,
        )

    def _add(self, batch: Batch) -> None:
        """Adds a batch's evidence, and leaves out from now on the columns that are decided."""
        undecided = set()
        for at in self._undecided:
            cells = batch.cells[at]
            if at in self._numbers and not numbers.is_typed(cells):
                text, index = distinct(cells)
                readings = numbers.number_readings(text)
                self._numbers[at].add(readings, text, index, batch.lines)
                undecided.add(at)
            if at in self._dates and not dates.is_typed(cells):
                self._add_dates(at, cells, batch.lines)
                undecided.add(at)
            if at in self._labels and not numbers.is_typed(cells):
                (undecided.add if all_whole_numbers(cells) else self._labels.discard)(at)
        self._undecided = undecided

    def _add_dates(self, at: int, cells: pa.Array, lines: Ints) -> None:
        if at not in self._styles and (style := self._first_style_that_reads(cells)):
            self._styles[at] = style
        style = self._styles.get(at, self._usual_style())
        text, index = style.distinct_days(cells)
        readings = style.readings(text)
        self._dates[at].add(readings, text, index, lines)
        self._swaps.add(at, readings, text, index, lines)

    def _usual_style(self) -> dates.DateStyle:
        source, from_1904 = self._source, self._table.counts_days_from_1904
        return dates.DateStyle(source.date_order is not None, source.date_format, from_1904)

    def _first_style_that_reads(self, cells: pa.Array) -> dates.DateStyle | None:
        """Tries `date_format` and then the common forms, as it may be meant for another column."""
        usual = self._usual_style()
        for style in dict.fromkeys([usual, replace(usual, pattern=None)]):
            text, _ = style.distinct_days(cells)
            if not np.isnan(list(style.readings(text).values())).all():
                return style
        return None

    def _decide(
        self, columns: dict[int, FormatEvidence], setting: _FormatSetting, stated: str | None
    ) -> dict[int, str]:
        if stated:
            for at, evidence in columns.items():
                self._confirm(at, evidence, setting, stated)
            return dict.fromkeys(columns, stated)
        # A column that cannot tell follows its neighbours, if they agree: 01/04 beside 30/06.
        settled = {
            min(evidence.best_formats)
            for evidence in columns.values()
            if len(evidence.best_formats) == 1
        }
        return {
            at: self._choose(at, evidence, setting, settled) for at, evidence in columns.items()
        }

    def _confirm(
        self, at: int, evidence: FormatEvidence, setting: _FormatSetting, stated: str
    ) -> None:
        if cell := evidence.contradicting_cell(stated):
            raise DataError(
                f"{self._table.place(cell.line)}: {self._table.heading(at)} {quoted(cell.text)} "
                f'does not fit {setting.name} = "{stated}", and the whole column fits another '
                f"format. Mend the value, or correct {setting.name} under [{self._kind}]."
            )

    def _choose(
        self, at: int, evidence: FormatEvidence, setting: _FormatSetting, settled: set[str]
    ) -> str:
        best_formats = evidence.best_formats
        if len(settled) == 1 and settled <= best_formats:
            best_formats = settled
        chosen = min(best_formats, key=setting.choices.index, default=setting.choices[0])
        table, name = self._table, self._table.heading(at)
        where = f"under [{self._kind}] in premia.toml"
        if conflict := evidence.conflicting_cells(chosen):
            first, second = sorted(conflict, key=lambda cell: cell.line)
            raise DataError(
                f"{table.place(second.line)}: {name} {quoted(second.text)} is not written like "
                f"{quoted(first.text)} on {table.unit} {first.line}. Write the column in one way, "
                f"or set {setting.name} {where} to quarantine the others."
            )
        if cell := evidence.ambiguous_cell(best_formats):
            choices = [
                one for one in setting.choices if one in best_formats and one in cell.readings
            ]
            values = dict.fromkeys(setting.show(cell.readings[choice]) for choice in choices)
            raise DataError(
                f"{table.place(cell.line)}: {name} {quoted(cell.text)} could be "
                f"{' or '.join(values)}. "
                f"Set {setting.name} = {' or '.join(map(quoted, choices))} {where}."
            )
        return chosen


class _SwappedDates:
    """Signs that a spreadsheet read day-first dates month first, or the reverse. It then stores
    those up to the 12th with day and month swapped, and leaves the others as text.
    """

    def __init__(self) -> None:
        self._is_possible = True
        self._stored: tuple[int, _Example] | None = None
        self._text: tuple[int, _Example] | None = None

    def add(
        self, at: int, readings: Mapping[str, Floats], text: pa.Array, index: Ints, lines: Ints
    ) -> None:
        def first(flags: Flags) -> tuple[int, _Example] | None:
            if not flags.any():
                return None
            row = int(np.argmax(flags[index]))
            return at, _Example(int(lines[row]), text[index[row]].as_py(), {})

        if not self._is_possible:
            return
        low = r"(?:0[1-9]|1[0-2])"
        stored = matches(text, rf"{STORED}\d{{4}}-\d\d-\d\d")
        swappable = matches(text, rf"{STORED}[1-9]\d{{3}}-{low}-{low}")
        unchanged = matches(text, "|".join(rf".*-{n:02}-{n:02}" for n in range(1, 13)))
        typed = matches(text, r"\d\d?[-/.]\d\d?[-/.]\d+")
        day_first, month_first = (~np.isnan(readings[order]) for order in ("dmy", "mdy"))
        if (stored & ~swappable).any() or (typed & day_first & month_first).any():
            self._is_possible = False
        self._stored = self._stored or first(swappable & ~unchanged)
        self._text = self._text or first(typed & (day_first != month_first))

    def refuse(self, table: Table) -> None:
        if self._is_possible and self._stored and self._text:
            (at, stored), (_, text) = self._stored, self._text
            year, month, day = map(int, stored.text.lstrip(STORED).split("-"))
            raise DataError(
                f"{table.place(stored.line)}: {table.heading(at)} is stored as "
                f"{date(year, month, day):%d %B %Y}, but probably means "
                f"{date(year, day, month):%d %B %Y}. A spreadsheet seems to have swapped day and "
                f"month in the dates up to the 12th, since it left only later ones such as "
                f"{quoted(text.text)} as text. Load the file as it was first exported, before it "
                "was opened in a spreadsheet."
            )


def without_codes(batches: Iterable[Batch], columns: Mapping[int, Codes]) -> Iterator[Batch]:
    """The batches with blanks in place of the cells to recode."""
    blanks = {at: dict.fromkeys(codes, "") for at, codes in columns.items()}
    return recoded(batches, blanks, ColumnFormats({}, {}, {}, set()))


def recoded(
    batches: Iterable[Batch], columns: Mapping[int, Codes], formats: ColumnFormats
) -> Iterator[Batch]:
    """The batches as if they held the new values. `columns` are by position in the header."""
    for batch in batches:
        cells = {at: _recode(batch.cells[at], at, codes, formats) for at, codes in columns.items()}
        yield replace(batch, cells=batch.cells | cells)


def _recode(cells: pa.Array, at: int, codes: Codes, formats: ColumnFormats) -> pa.Array:
    text, index = distinct(as_stored_text(cells))
    old = pa.array([unicodedata.normalize("NFC", code.strip()) for code in codes], pa.string())
    new = list(codes.values())
    labels = read_labels(text, numeric=False)
    found = pc.coalesce(
        pc.index_in(labels, old),
        pc.index_in(_without_zero_fraction(labels), _without_zero_fraction(old)),
    )
    # The settings write numbers and dates in one way, whatever the file does.
    if at in formats.decimals:
        values, wanted = formats.read_numbers(at, text), numbers.read_numbers(old, ".")
    elif at in formats.orders:
        values, wanted = formats.read_dates(at, text), dates.DateStyle().read(old, "ymd")
    else:
        return pc.coalesce(pa.array(new, pa.string()).take(found), text).take(index)
    found = pc.coalesce(
        found,
        pc.index_in(_nan_as_null(values.values), _nan_as_null(wanted.values), skip_nulls=True),
    )
    new = [STORED + value if _NUMBER_OR_DATE.fullmatch(value) else value for value in new]
    return pc.coalesce(pa.array(new, pa.string()).take(found), text).take(index)


def _without_zero_fraction(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, _ZERO_FRACTION, r"\1")


def _nan_as_null(values: Floats) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))
