"""The first pass over a file: one format for each column, decided from all its values."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...core.errors import DataError
from ...core.sources import Source
from . import dates, numbers
from .cells import distinct, quoted
from .format_votes import Votes
from .labels import all_whole_numbers
from .layout import DATES, IDS, NUMBERS, Layout
from .table import Batch, Shape, Table


@dataclass(frozen=True)
class Formats:
    """By position in the header."""

    decimals: dict[int, str]
    orders: dict[int, str]
    numeric_labels: set[int]


@dataclass(frozen=True)
class _Question:
    setting: str
    choices: tuple[str, ...]
    show: Callable[[float], str]


_DECIMAL = _Question("decimal", numbers.DECIMALS, lambda value: f"{value:.15g}")
_ORDER = _Question("date_order", dates.ORDERS, lambda day: f"{dates.day_of(day):%d %B %Y}")


class Survey:
    def __init__(self, table: Table, layout: Layout, source: Source, extra: Iterable[int]) -> None:
        """`extra` are other columns to be read as numbers."""
        self._table, self._kind, self._source = table, layout.kind, source
        self._numbers = {at: Votes() for at in [*layout.among(NUMBERS).values(), *extra]}
        self._dates = {at: Votes() for at in layout.among(DATES).values()}
        self._labels = {*layout.among(IDS).values(), *layout.categories}
        self._currencies: dict[int, dict[str, int]] = defaultdict(dict)
        self._open = {*self._numbers, *self._dates, *self._labels}

    def run(self, batches: Iterable[Batch]) -> Formats:
        for batch in batches:
            self._add(batch.only(batch.shapes == Shape.WHOLE))
            if not self._open:
                break
        return Formats(
            self._decide(self._numbers, _DECIMAL, self._source.decimal),
            self._decide(self._dates, _ORDER, self._source.date_order),
            self._labels,
        )

    def _add(self, batch: Batch) -> None:
        """A column closes once no later value could change its format."""
        looked = set()
        for at in self._open:
            cells = batch.cells[at]
            if at in self._numbers and not numbers.is_typed(cells):
                text, index = distinct(cells)
                readings = numbers.number_readings(text)
                self._numbers[at].add(readings, text, index, batch.lines)
                for sign, value in numbers.currencies(text).items():
                    self._note_currency(at, sign, int(batch.lines[np.argmax(index == value)]))
                looked.add(at)
            if at in self._dates and not dates.is_typed(cells):
                text, index = distinct(dates.without_time(cells))
                readings = dates.date_readings(text, self._source.date_order is not None)
                self._dates[at].add(readings, text, index, batch.lines)
                looked.add(at)
            if at in self._labels and not numbers.is_typed(cells):
                (looked.add if all_whole_numbers(cells) else self._labels.discard)(at)
        self._open = looked

    def _note_currency(self, at: int, sign: str, line: int) -> None:
        seen = self._currencies[at]
        seen.setdefault(sign, line)
        if len(seen) > 1:
            first, second = sorted(seen, key=seen.__getitem__)
            raise DataError(
                f"{self._table.place(seen[second])}: column {quoted(self._table.header[at])} is in "
                f"{second} here and in {first} on {self._table.unit} {seen[first]}. "
                "Convert the column to one currency."
            )

    def _decide(
        self, columns: dict[int, Votes], question: _Question, stated: str | None
    ) -> dict[int, str]:
        if stated:
            for at, votes in columns.items():
                self._confirm(at, votes, question, stated)
            return dict.fromkeys(columns, stated)
        # A column that cannot tell follows its neighbours, if they agree: 01/04 beside 30/06.
        told = {min(votes.leaders) for votes in columns.values() if len(votes.leaders) == 1}
        return {at: self._choose(at, votes, question, told) for at, votes in columns.items()}

    def _confirm(self, at: int, votes: Votes, question: _Question, stated: str) -> None:
        if cell := votes.denial(stated):
            raise DataError(
                f"{self._table.place(cell.line)}: {self._table.header[at]} {quoted(cell.text)} "
                f'does not fit {question.setting} = "{stated}", and the whole column fits another '
                f"format. Mend the value, or correct {question.setting} under [{self._kind}]."
            )

    def _choose(self, at: int, votes: Votes, question: _Question, told: set[str]) -> str:
        leaders = votes.leaders
        if len(told) == 1 and told <= leaders:
            leaders = told
        chosen = min(leaders, key=question.choices.index, default=question.choices[0])
        table, name = self._table, self._table.header[at]
        where = f"under [{self._kind}] in premia.toml"
        if conflict := votes.conflict(chosen):
            first, second = sorted(conflict, key=lambda cell: cell.line)
            raise DataError(
                f"{table.place(second.line)}: {name} {quoted(second.text)} is not written like "
                f"{quoted(first.text)} on {table.unit} {first.line}. Write the column in one way, "
                f"or set {question.setting} {where} to quarantine the others."
            )
        if cell := votes.doubt(leaders):
            choices = [one for one in question.choices if one in leaders and one in cell.readings]
            values = dict.fromkeys(question.show(cell.readings[choice]) for choice in choices)
            raise DataError(
                f"{table.place(cell.line)}: {name} {quoted(cell.text)} could be "
                f"{' or '.join(values)}. "
                f"Set {question.setting} = {' or '.join(map(quoted, choices))} {where}."
            )
        return chosen
