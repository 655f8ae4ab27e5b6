"""Finds the days that have cover, and whose claims never came."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import log, sqrt

import numpy as np
from scipy.special import bdtr

from ..arrays import Flags
from ..materiality import MATERIAL
from ..periods import QUARTER, YEAR, Period
from .daily import IMPLAUSIBLE_CLAIMS, MISSING_SHARE, Daily, Stretch

_BY_CHANCE = 0.01  # of whole books, and not of each of their periods
_LOW_SEASON = 0.7  # of the mean frequency


@dataclass(frozen=True)
class Shortfall:
    days: Stretch
    seen: float
    expected: float
    error: float = 0.0  # the standard deviation of `seen` around `expected`

    def __str__(self) -> str:
        return f"{self.days} has {self.seen:,.0f} claims where {self.expected:,.0f} are expected"


def find_gaps(daily: Daily, earlier: Sequence[Stretch], refilled: float) -> list[Stretch]:
    """Nearly empty periods other than the newest, and long silences between two claims.

    An `earlier` gap stays one until the share `refilled` of its claims has come, so that a few
    late claims do not bring its cover back.
    """
    if not daily.ordinary.any():
        return []
    missing, left = np.zeros(daily.cover.size, np.bool_), daily

    def leave_out(stretches: Sequence[Stretch]) -> Daily:
        rest = left
        for days in stretches:
            missing[daily.places(days)] |= rest.cover[daily.places(days)] > 0
            rest = rest.without(days)
        return rest

    for months in sorted({daily.months, YEAR}):
        inner = daily.whole.periods(months)[:-1]
        left = leave_out([Stretch.of(p) for p in inner if _is_nearly_empty(left, p, len(inner))])
    left = leave_out([days for days in silences(left) if days.last < daily.whole.last])
    leave_out([days for days in earlier if left.seen(days) < refilled * left.expected(days)])
    return [daily.stretch(first, last) for first, last in _runs(missing)]


def silences(daily: Daily) -> Iterator[Stretch]:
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
        silent = daily.stretch(firsts[place], ends[place] - 1)
        expected = _expected_in_season(daily, silent)
        # The longest of n waits is for more than log(n / p) claims with the chance p.
        is_long = _LOW_SEASON * expected > log(days.size / _BY_CHANCE)
        if is_long and daily.seen(silent) < MISSING_SHARE * expected:
            yield silent


def shortfall(daily: Daily, days: Stretch) -> Shortfall:
    """Of whole periods, against the other ordinary ones and the spread among them."""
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
    days = Stretch.of(period)
    seen, expected = daily.seen(days), _expected_in_season(daily, days)
    if expected < IMPLAUSIBLE_CLAIMS or seen >= MISSING_SHARE * expected:
        return False
    others = daily.by_period[2][daily.ordinary].sum()
    chance = bdtr(round(seen), round(seen + others), expected / (expected + others))
    return bool(chance * periods < _BY_CHANCE)


def _expected_in_season(daily: Daily, days: Stretch) -> float:
    """No more than the same quarters of other years suggest: motorcycles rest each winter."""
    periods, years, claims = daily.by_period
    own = days.periods(daily.months)
    seasons = {period.start.month for period in own}
    alike = np.array([p not in own and p.start.month in seasons for p in periods], np.bool_)
    if daily.months != QUARTER or alike.sum() < 2:
        return daily.expected(days)
    return min(daily.expected(days), daily.years(days) * float((claims / years)[alike].max()))


def _runs(marked: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(np.r_[False, marked, False]))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
