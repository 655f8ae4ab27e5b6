"""Which currency each amount is in, by a column or by a sign beside it, and its conversion."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, Ints
from ....core.arrow import pc
from ....core.columns import EVERY_COLUMN
from ....core.errors import DataError
from ....core.settings import MATERIAL, Settings
from ....core.sources import currency_code
from ..formats.cells import (
    ParsedColumn,
    distinct,
    fold,
    is_nothing,
    mask,
    matches,
    quoted,
    read_labels,
    words,
)
from ..formats.numbers import currency_signs
from ..formats.table import Batch, Shape, Table

_HEADERS = {fold(name) for name in EVERY_COLUMN["currency"].synonyms.split(",")}
_IN_A_HEADER = re.compile(r"currency|ccy|devise|wae?hrung|moneda|moeda|divisa|waluta")
# Without those that are also words or common abbreviations, such as ALL and PEN.
_CODES = (
    r"(?i)\p{Sc}|zł|euros?|EUR|GBP|USD|CHF|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|BGN|HRK|RSD|UAH|RUB|TRY"
    r"|CAD|AUD|NZD|BRL|MXN|ARS|CLP|JPY|CNY|HKD|SGD|KRW|INR|IDR|MYR|THB|ILS|AED|ZAR|EGP|NGN|KES"
)
_SHARED_SIGNS = ("$", "KR", "FR", "¥")  # of several currencies, so the column has the last word
_SAMPLED_ROWS = 10_000
_FEW, _ENOUGH = 5, 20  # amounts


def currency_columns(table: Table, unused: Sequence[int]) -> list[int]:
    """Those of these columns that look like the currency, by their header or their first values."""
    batch = next((b for b in table.batches(unused) if len(b.lines)), None) if unused else None
    if batch is None:
        return []
    batch, found = batch.only(batch.shapes == Shape.WHOLE), []
    for at in unused:
        header, pattern = table.header[at], _CODES
        if fold(header) in _HEADERS:
            pattern = r"\D+|\d{3}"
        elif any(map(_IN_A_HEADER.search, words(header))):
            pattern = r"\D+"
        text, index = distinct(batch.cells[at][:_SAMPLED_ROWS])
        fits = matches(text, pattern)[index][~is_nothing(text)[index]]
        if fits.mean() > 0.9 if len(fits) else pattern != _CODES:
            found.append(at)
    return found


def codes_of(text: pa.Array) -> pa.Array:
    """Each cell's currency code, such as EUR for eur and €, and "" for a blank."""
    text = read_labels(text, numeric=True)
    named = pc.if_else(pa.array(is_nothing(text)), "", text)
    return pa.array(map(currency_code, named.to_pylist()), pa.string())


@dataclass
class _Tally:
    """The amounts in one currency that are not nil, as converted."""

    line: int
    amounts: int = 0
    cost: float = 0.0
    log_cost: float = 0.0


class Converter:
    """Converts a file's amounts by `exchange_rates`, and refuses currencies that do not add up."""

    def __init__(self, table: Table, kind: str, columns: Sequence[int], settings: Settings) -> None:
        self._table, self._kind, self._columns = table, kind, columns
        self._rates, self._checks = settings.claims.exchange_rates, settings.checks
        self._numbers = {"": 0}  # of each currency met so far
        self._tallies: dict[str, _Tally] = {}

    def currencies(self, batch: Batch, amounts: Mapping[str, int]) -> dict[str, Ints]:
        """For each of these columns of amounts, the number of each row's currency."""
        stated = np.zeros(len(batch.lines), np.int64)
        for at in self._columns:
            text, index = distinct(batch.cells[at])
            stated = self._without_clash(batch, stated, self._numbered(codes_of(text))[index], at)
        found = dict.fromkeys(amounts, stated)
        for name, at in amounts.items():
            if signs := currency_signs(batch.cells[at]):
                text, index = signs
                is_shared = mask(pc.is_in(pc.utf8_upper(text), pa.array(_SHARED_SIGNS)))[index]
                signed = np.where(
                    is_shared & (stated > 0), 0, self._numbered(codes_of(text))[index]
                )
                found[name] = self._without_clash(batch, stated, signed, at)
        return found

    def convert(self, amounts: ParsedColumn, currencies: Ints) -> ParsedColumn:
        if not self._rates:
            return amounts
        rates = np.array([self._rate(code) for code in self._numbers])
        return ParsedColumn(amounts.values * rates[currencies], amounts.blank)

    def count(self, lines: Ints, amounts: ParsedColumn, currencies: Ints, good: Flags) -> None:
        """Tallies the good rows by currency, and refuses a currency that has no rate."""
        rows = np.flatnonzero(good & (np.abs(amounts.values) > 0))
        sizes, numbers, codes = np.abs(amounts.values[rows]), currencies[rows], list(self._numbers)
        counts, costs, logs = (np.bincount(numbers, by) for by in (None, sizes, np.log(sizes)))
        for number, first in zip(*np.unique(numbers, return_index=True), strict=True):
            tally = self._tallies.setdefault(codes[number], _Tally(int(lines[rows[first]])))
            tally.amounts += int(counts[number])
            tally.cost += float(costs[number])
            tally.log_cost += float(logs[number])
        self._refuse_undecided()

    def finish(self) -> dict[str, Any]:
        """For the delivery's profile: each currency with its rate and its number of amounts."""
        tallies = dict(self._tallies)
        named = {code: tally for code, tally in tallies.items() if code}
        if "" in tallies and not self._columns:
            # Bare figures are in the book's currency, and a stray sign among them is a slip.
            signed = sum(tally.cost for tally in named.values())
            if (
                sum(t.amounts for t in named.values()) < _FEW
                or signed <= MATERIAL * tallies[""].cost
            ):
                del tallies[""]
            if self._rates and not named:
                self._table.warnings.append(
                    f"{self._table.name}: it names no currency, so exchange_rates converts nothing."
                )
        elif "" in tallies and "" not in self._rates and any(self._rate(c) != 1 for c in named):
            raise DataError(
                f"{self._table.place(tallies[''].line)}: the currency is blank, so the amount has "
                'no rate. Fill it in, or add the rate of blanks, such as "" = 1, to exchange_rates '
                "under [claims] in premia.toml."
            )
        self._refuse_inverted_rates()
        return {
            code: {"amounts": tally.amounts, "rate": self._rate(code)}
            for code, tally in tallies.items()
            if code or self._columns or not self._rates
        }

    def _rate(self, code: str) -> float:
        return self._rates.get(code, 1.0) if code or self._columns else 1.0

    def _numbered(self, codes: pa.Array) -> Ints:
        known = self._numbers
        return np.array([known.setdefault(c, len(known)) for c in codes.to_pylist()], np.int64)

    def _without_clash(self, batch: Batch, stated: Ints, other: Ints, at: int) -> Ints:
        """Each row's currency from either source. A row for which they differ refuses the file."""
        clashes = (stated != other) & (stated > 0) & (other > 0) & (batch.shapes == Shape.WHOLE)
        if clashes.any():
            row, codes, table = np.argmax(clashes), list(self._numbers), self._table
            raise DataError(
                f"{table.place(batch.lines[row])}: column {quoted(table.header[at])} says "
                f"{quoted(codes[other[row]])}, but {quoted(table.header[self._columns[0]])} says "
                f"{quoted(codes[stated[row]])}. Name the column that gives the amounts' currency "
                f'as currency in columns under [{self._kind}], or put currency = "" there.'
            )
        return np.where(stated > 0, stated, other)

    def _refuse_undecided(self) -> None:
        table = self._table
        named = sorted(filter(None, self._tallies), key=lambda code: -self._tallies[code].amounts)
        for code in named if self._rates else ():
            if code not in self._rates:
                raise DataError(
                    f"{table.place(self._tallies[code].line)}: there is no rate for the currency "
                    f"{quoted(code)}. Add it to exchange_rates under [claims] in premia.toml, or "
                    "mend its spelling with recode."
                )
        if len(named) < 2 or self._rates:
            return
        first, second = named[:2]  # the most common is likeliest to be the book's
        otherwise = ""
        if self._columns:
            header = quoted(table.header[self._columns[0]])
            otherwise = (
                f" Or, under [{self._kind}], load only one with keep = {{ currency = "
                f"{quoted(first)} }}. If column {header} is not the amounts' currency, put "
                'currency = "" in columns there.'
            )
        raise DataError(
            f"{table.place(self._tallies[second].line)}: the amounts are in more than one "
            f"currency: {quoted(second)} here, and {quoted(first)} on {table.unit} "
            f"{self._tallies[first].line}.\nUnder [claims] in premia.toml, say what one unit of "
            f"each is worth: exchange_rates = {{ {quoted(first)} = 1, {quoted(second)} = … }}."
            f"{otherwise}"
        )

    def _refuse_inverted_rates(self) -> None:
        """Refuses a rate that is upside down: 4.3 for 0.2326 makes claims 18 times too dear."""
        name = self._table.name
        if self._checks.accepts_unit_of(name):
            return
        typical = {
            code: np.exp(tally.log_cost / tally.amounts)
            for code, tally in self._tallies.items()
            if tally.amounts >= _ENOUGH and self._rates
        }
        if typical and max(typical.values()) > self._checks.max_unit_ratio * min(typical.values()):
            low, *_, high = sorted(typical, key=typical.__getitem__)
            raise DataError(
                f"{name}: after exchange_rates, the typical amount in {quoted(high)} is "
                f"{typical[high] / typical[low]:,.0f} times that in {quoted(low)}. A rate may be "
                "upside down: it is what one unit of that currency is worth in the book's. "
                f'If the rates are right, set accept_units = ["{name}"] under [checks].'
            )
