"""What the projection is given: a book's claims and cover by accident period.

Times are counted in period numbers (`Period.number`), so period q runs from q to q + 1.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints, NarrowInts
from ..periods import MONTH, Period

INSTANT = 1e-9  # times this close are the same


def time_of(day: date, months: int) -> float:
    """The start of a day, in periods of this many months."""
    month = Period.containing(day, MONTH)
    return (month.number + (day.day - 1) / month.last_day.day) / months


def totals(groups: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of the values in each of at least `size` groups."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def is_last_of_run(values: NarrowInts) -> Flags:
    """Marks each value that the next one does not repeat."""
    last = np.ones(values.size, dtype=np.bool_)
    np.not_equal(values[:-1], values[1:], out=last[:-1])
    return last


def places_among(numbers: Ints, periods: NarrowInts) -> Ints:
    """`searchsorted` for each claim's period, from a table, as there are few distinct ones."""
    return np.searchsorted(numbers, np.arange(periods.max(initial=0) + 1))[periods]


def numbers_of(periods: tuple[Period, ...]) -> Ints:
    return np.array([period.number for period in periods], dtype=np.int64)


def earned_parts(periods: tuple[Period, ...], end: float) -> Floats:
    """How much of each period lies before `end`."""
    parts = np.clip(end - numbers_of(periods), INSTANT, 1.0)
    return np.where(parts > 1 - INSTANT, 1.0, parts)


@dataclass(frozen=True, eq=False)
class ClaimHistory:
    """A row for each claim and each period in which its incurred amount changed.

    Rows are ordered by `claim` and then `recorded`. `origin` and `recorded` are period numbers.
    `amount` is the incurred as it then stood, at the index's latest level and not limited: NaN
    is a claim of unknown size, and 0 or less is nil.

    `valuations` are the ascending times at which the state of every claim is known, at most one
    in a period. Unless `restated`, a claim has one row, with today's amount and its report period.
    """

    claim: NarrowInts
    origin: NarrowInts
    recorded: NarrowInts
    amount: Floats
    segment: NarrowInts
    valuations: Floats
    restated: bool

    @classmethod
    def empty(cls, valuation: float) -> Self:
        """The history of a book of counts or totals alone."""
        none = np.zeros(0, dtype=np.int64)
        return cls(none, none, none, np.zeros(0), none, np.array([valuation]), restated=False)

    @property
    def valuation_periods(self) -> Ints:
        return np.ceil(self.valuations - INSTANT).astype(np.int64) - 1

    @cached_property
    def is_latest(self) -> Flags:
        """Marks each claim's last row."""
        return is_last_of_run(self.claim)

    def where(self, rows: Flags) -> Self:
        return replace(
            self,
            claim=self.claim[rows],
            origin=self.origin[rows],
            recorded=self.recorded[rows],
            amount=self.amount[rows],
            segment=self.segment[rows],
        )

    def within(self, periods: tuple[Period, ...]) -> Self:
        """The claims of these accident periods, as far as the last valuation knows them."""
        if not self.claim.size:
            return self
        known = self.recorded <= self.valuation_periods[-1]
        known &= np.isin(self.origin, numbers_of(periods))
        return self if known.all() else self.where(known)


@dataclass(frozen=True, eq=False)
class Experience:
    """A value for each accident period. Periods ascend, and may have gaps.

    `volume` is exposure × tariff × posterior relativity, or else exposure, or else 1. `claims` are
    the claims reported so far that are not nil; they may be more or fewer than those in `history`.
    `bulk_cost` is the total of `sized_claims` further claims whose single amounts are unknown.
    Experience stops at the time `end`, which may lie inside the last period. `severity_mix` is
    the mean relativity of each period's claims in the severity tariff, if there is such a tariff.
    """

    periods: tuple[Period, ...]
    exposure: Floats | None
    volume: Floats
    calendar: Floats
    claims: Floats
    sized_claims: Floats
    bulk_cost: Floats
    history: ClaimHistory
    end: float
    severity_mix: Floats | None = None

    @property
    def months(self) -> int:
        return self.periods[0].months

    @property
    def earned(self) -> Floats:
        return earned_parts(self.periods, self.end)

    @property
    def earned_volume(self) -> Floats:
        """Without exposure, a volume of 1 stands for a whole period, so a part has less."""
        return np.minimum(self.volume, self.earned) if self.exposure is None else self.volume

    @property
    def years(self) -> Floats:
        """The mean accident date of each period, as a year with a fraction."""
        return (numbers_of(self.periods) + self.earned / 2) * self.months / 12
