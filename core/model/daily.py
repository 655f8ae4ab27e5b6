"""A book's cover and claims day by day, and the number of claims that any days should have."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..periods import QUARTER, YEAR, Period, day_number

IMPLAUSIBLE_CLAIMS = 10  # where this many are expected, none is seen once in 20,000 periods
MISSING_SHARE = 0.25  # of the expected claims; a lockdown leaves more


@dataclass(frozen=True, order=True)
class Stretch:
    """The days from `first` to `last`, both included."""

    first: date
    last: date

    @classmethod
    def of(cls, period: Period) -> Self:
        return cls(period.start, period.last_day)

    @classmethod
    def parse(cls, interval: str) -> Self:
        return cls(*map(date.fromisoformat, interval.split("/")))

    @property
    def interval(self) -> str:
        """As it is stored: 2023-04-01/2023-06-30."""
        return f"{self.first}/{self.last}"

    def periods(self, months: int) -> list[Period]:
        """Those that it touches."""
        first, last = (Period.containing(day, months).number for day in (self.first, self.last))
        return [Period.numbered(number, months) for number in range(first, last + 1)]

    def widened(self, months: int) -> "Stretch":
        periods = self.periods(months)
        return Stretch(periods[0].start, periods[-1].last_day)

    def lies_within(self, others: "list[Stretch]") -> bool:
        day = self.first
        for other in sorted(others):
            if other.first <= day <= other.last:
                day = other.last + timedelta(days=1)
        return day > self.last

    def __str__(self) -> str:
        for months in (YEAR, QUARTER):
            if self.widened(months) == self:
                first, *later = self.periods(months)
                return f"{first} to {later[-1]}" if later else str(first)
        return f"{self.first} to {self.last}"


@dataclass(frozen=True, eq=False)
class Spans:
    """Amounts that each lie somewhere from a first to a last day. Days count from 1970."""

    first: Ints
    last: Ints
    amount: Floats

    def by_day(self, start: int, size: int) -> Floats:
        """Each amount spread evenly over its days."""
        rate = self.amount / (self.last - self.first + 1)
        opens, closes = ((day - start).clip(0, size) for day in (self.first, self.last + 1))

        def running(weights: Floats | None) -> Floats:
            steps = np.bincount(opens, weights, size + 1) - np.bincount(closes, weights, size + 1)
            return np.cumsum(steps)[:size].astype(np.float64)

        return np.where(running(None) > 0, running(rate), 0.0)  # exactly 0 where nothing runs

    def where(self, chosen: Flags) -> "Spans":
        return Spans(self.first[chosen], self.last[chosen], self.amount[chosen])


@dataclass(frozen=True, eq=False)
class Daily:
    """`cover` has the years earned on each day from `start` to the end of the experience."""

    start: date
    cover: Floats
    claims: Spans

    @classmethod
    def of(cls, cover: Spans, claims: Spans, start: date, end: date) -> Self:
        size = max((end - start).days + 1, 0)
        return cls(start, cover.by_day(day_number(start), size), claims)

    @property
    def whole(self) -> Stretch:
        return self.stretch(0, self.cover.size - 1)

    def stretch(self, first: int, last: int) -> Stretch:
        return Stretch(*(self.start + timedelta(days=int(place)) for place in (first, last)))

    def places(self, days: Stretch) -> slice:
        first, last = ((day - self.start).days for day in (days.first, days.last))
        return slice(max(first, 0), max(last + 1, 0))

    def years(self, days: Stretch) -> float:
        return float(self.cover[self.places(days)].sum())

    def seen(self, days: Stretch) -> float:
        """The claims that could lie in these days."""
        claims = self.claims
        touch = (claims.first <= day_number(days.last)) & (claims.last >= day_number(days.first))
        return float(claims.amount[touch].sum())

    def without(self, days: Stretch) -> "Daily":
        cover, claims = self.cover.copy(), self.claims
        cover[self.places(days)] = 0
        outside = (claims.first < day_number(days.first)) | (claims.last > day_number(days.last))
        return replace(self, cover=cover, claims=claims.where(outside))

    @cached_property
    def claim_days(self) -> Ints:
        """The places of the days on which a claim is dated."""
        dated = self.claims.first[self.claims.first == self.claims.last]
        places = np.unique(dated) - day_number(self.start)
        return places[(places >= 0) & (places < self.cover.size)]

    @cached_property
    def months(self) -> int:
        """The length of the periods to compare. Dates that are all 1 July only name the year."""
        dates = [self.start + timedelta(days=place) for place in self.claim_days.tolist()]
        name_years = len(dates) > len({(day.month, day.day) for day in dates}) == 1
        in_quarter = self.claims.last - self.claims.first < 92
        by_quarter = self.claims.amount[in_quarter].sum() > self.claims.amount.sum() / 2
        return QUARTER if by_quarter and not name_years else YEAR

    @cached_property
    def by_period(self) -> tuple[list[Period], Floats, Floats]:
        """The periods with cover, and the years and claims of each."""
        periods = [p for p in self.whole.periods(self.months) if self.years(Stretch.of(p)) > 0]
        daily = self.claims.by_day(day_number(self.start), self.cover.size)
        places = [self.places(Stretch.of(period)) for period in periods]
        years, claims = (np.array([x[own].sum() for own in places]) for x in (self.cover, daily))
        return periods, years, claims

    @cached_property
    def ordinary(self) -> Flags:
        """The periods that are neither nearly empty nor an outbreak, beside the median one."""
        _, years, claims = self.by_period
        if not (some := claims > 0).any():
            return some
        order = np.argsort(-(claims / years)[some], kind="stable")
        weight = np.cumsum(years[some][order])
        # Of two periods, the fuller one is the ordinary one, though it be a day or two shorter.
        middle = order[np.searchsorted(weight, 0.48 * weight[-1])]
        expected = years * (claims / years)[some][middle]
        is_usual = (claims >= MISSING_SHARE * expected) & (claims <= 3 * expected)
        return is_usual | (expected < IMPLAUSIBLE_CLAIMS)

    def expected(self, days: Stretch) -> float:
        """At the frequency of the ordinary periods."""
        _, years, claims = self.by_period
        usual = years[self.ordinary].sum()
        return self.years(days) * float(claims[self.ordinary].sum() / usual) if usual else 0.0
