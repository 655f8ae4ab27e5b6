"""A book's cover and claims day by day, and the days with cover whose claims never came."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from math import log, sqrt
from typing import Self

import numpy as np
from scipy.special import bdtr

from ..arrays import Flags, Floats, Ints, Rows
from ..periods import QUARTER, YEAR, Period, day_number
from ..settings import MATERIAL

IMPLAUSIBLE_CLAIMS = 10  # where this many are expected, none is seen once in 20,000 periods
MISSING_SHARE = 0.25  # of the expected claims; a lockdown leaves more

_BY_CHANCE = 0.01  # the share of complete books in which a gap is found
_LOW_SEASON = 0.7  # of the mean frequency


@dataclass(frozen=True, order=True)
class DateRange:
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
        """The range as it is stored: 2023-04-01/2023-06-30."""
        return f"{self.first}/{self.last}"

    def periods(self, months: int) -> list[Period]:
        """The periods of this length that the range touches."""
        first, last = (Period.containing(day, months).number for day in (self.first, self.last))
        return [Period.numbered(number, months) for number in range(first, last + 1)]

    def widened(self, months: int) -> "DateRange":
        """The range from the start of its first period to the end of its last."""
        periods = self.periods(months)
        return DateRange(periods[0].start, periods[-1].last_day)

    def lies_within(self, others: "list[DateRange]") -> bool:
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
class DatedAmounts(Rows):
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


@dataclass(frozen=True, eq=False)
class Daily:
    """A book's claims, and its years of `cover` on each day of the experience, from `start`."""

    start: date
    cover: Floats
    claims: DatedAmounts

    @classmethod
    def of(cls, cover: DatedAmounts, claims: DatedAmounts, start: date, end: date) -> Self:
        size = max((end - start).days + 1, 0)
        return cls(start, cover.by_day(day_number(start), size), claims)

    @property
    def whole(self) -> DateRange:
        return self.date_range(0, self.cover.size - 1)

    def date_range(self, first: int, last: int) -> DateRange:
        return DateRange(*(self.start + timedelta(days=int(place)) for place in (first, last)))

    def places(self, days: DateRange) -> slice:
        """Where these days lie in `cover`."""
        first, last = ((day - self.start).days for day in (days.first, days.last))
        return slice(max(first, 0), max(last + 1, 0))

    def years(self, days: DateRange) -> float:
        return float(self.cover[self.places(days)].sum())

    def seen(self, days: DateRange) -> float:
        """The claims that could lie in these days."""
        claims = self.claims
        touch = (claims.first <= day_number(days.last)) & (claims.last >= day_number(days.first))
        return float(claims.amount[touch].sum())

    def without(self, days: DateRange) -> "Daily":
        cover, claims = self.cover.copy(), self.claims
        cover[self.places(days)] = 0
        outside = (claims.first < day_number(days.first)) | (claims.last > day_number(days.last))
        return replace(self, cover=cover, claims=claims.where(outside))

    @cached_property
    def claim_days(self) -> Ints:
        """The indices in `cover` of the days on which a claim is dated."""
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
        periods = [p for p in self.whole.periods(self.months) if self.years(DateRange.of(p)) > 0]
        daily = self.claims.by_day(day_number(self.start), self.cover.size)
        places = [self.places(DateRange.of(period)) for period in periods]
        years, claims = (np.array([x[own].sum() for own in places]) for x in (self.cover, daily))
        return periods, years, claims

    @cached_property
    def ordinary(self) -> Flags:
        """Marks the periods that are neither nearly empty nor an outbreak, beside the median."""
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

    def expected(self, days: DateRange) -> float:
        """The claims that these days would have at the frequency of the ordinary periods."""
        _, years, claims = self.by_period
        usual = years[self.ordinary].sum()
        return self.years(days) * float(claims[self.ordinary].sum() / usual) if usual else 0.0


@dataclass(frozen=True)
class Shortfall:
    """The claims seen in some days, beside the number expected."""

    days: DateRange
    seen: float
    expected: float
    error: float = 0.0  # the standard deviation of `seen` around `expected`

    def __str__(self) -> str:
        return f"{self.days} has {self.seen:,.0f} claims where {self.expected:,.0f} are expected"


def find_gaps(daily: Daily, earlier: Sequence[DateRange], refilled: float) -> list[DateRange]:
    """Nearly empty periods other than the newest, and long silences between two claims.

    An `earlier` gap stays one until the share `refilled` of its claims has come, so that a few
    late claims do not bring its cover back.
    """
    if not daily.ordinary.any():
        return []
    missing, left = np.zeros(daily.cover.size, np.bool_), daily

    def leave_out(ranges: Sequence[DateRange]) -> Daily:
        rest = left
        for days in ranges:
            missing[daily.places(days)] |= rest.cover[daily.places(days)] > 0
            rest = rest.without(days)
        return rest

    for months in sorted({daily.months, YEAR}):
        inner = daily.whole.periods(months)[:-1]
        left = leave_out([DateRange.of(p) for p in inner if _is_nearly_empty(left, p, len(inner))])
    left = leave_out([days for days in silences(left) if days.last < daily.whole.last])
    leave_out([days for days in earlier if left.seen(days) < refilled * left.expected(days)])
    return [daily.date_range(first, last) for first, last in _runs(missing)]


def silences(daily: Daily) -> Iterator[DateRange]:
    """Runs of days without a claim that neither chance nor the way of dating claims explains."""
    days = daily.claim_days
    if days.size < IMPLAUSIBLE_CLAIMS:
        return
    edges, covered = np.r_[-1, days, daily.cover.size], np.r_[0, np.cumsum(daily.cover > 0)]
    firsts, ends = edges[:-1] + 1, edges[1:]
    lengths = covered[ends] - covered[firsts]
    # A silence that comes every other quarter is the way of dating, as when dates name the month.
    usual = np.sort(lengths)[-min(max(covered[-1] // 182, 3), lengths.size)]
    shortest = max(1.5 * usual, np.clip(MATERIAL * covered[-1], 7, 14))
    for place in np.flatnonzero(lengths > shortest):
        silent = daily.date_range(firsts[place], ends[place] - 1)
        expected = _expected_in_season(daily, silent)
        # The longest of n waits is for more than log(n / p) claims with the chance p.
        is_long = _LOW_SEASON * expected > log(days.size / _BY_CHANCE)
        if is_long and daily.seen(silent) < MISSING_SHARE * expected:
            yield silent


def shortfall(daily: Daily, days: DateRange) -> Shortfall:
    """Compares the whole periods in `days` with the other ordinary ones, and their spread."""
    periods, years, claims = daily.by_period
    own = np.array([days.first <= period.start <= days.last for period in periods], np.bool_)
    others, seen = daily.ordinary & ~own, float(claims[own].sum())
    if not (total := claims[others].sum()):
        return Shortfall(days, seen, 0.0)
    means = years * total / years[others].sum()
    squares = ((claims - means)[others] ** 2 / means[others]).sum()
    dispersion = max(squares / max(others.sum() - 1, 1), 1.0)
    expected = float(means[own].sum())
    return Shortfall(days, seen, expected, sqrt(dispersion * expected * (1 + expected / total)))


def _is_nearly_empty(daily: Daily, period: Period, periods: int) -> bool:
    days = DateRange.of(period)
    seen, expected = daily.seen(days), _expected_in_season(daily, days)
    if expected < IMPLAUSIBLE_CLAIMS or seen >= MISSING_SHARE * expected:
        return False
    others = daily.by_period[2][daily.ordinary].sum()
    chance = bdtr(round(seen), round(seen + others), expected / (expected + others))
    return bool(chance * periods < _BY_CHANCE)


def _expected_in_season(daily: Daily, days: DateRange) -> float:
    """The claims expected, but no more than the same quarters of other years suggest.

    Motorcycles, for example, rest each winter.
    """
    periods, years, claims = daily.by_period
    own = days.periods(daily.months)
    seasons = {period.start.month for period in own}
    alike = np.array([p not in own and p.start.month in seasons for p in periods], np.bool_)
    if daily.months != QUARTER or alike.sum() < 2:
        return daily.expected(days)
    return min(daily.expected(days), daily.years(days) * float((claims / years)[alike].max()))


def _runs(marked: Flags) -> list[tuple[int, int]]:
    """The first and last index of each run of marked days."""
    edges = np.flatnonzero(np.diff(np.r_[False, marked, False]))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
