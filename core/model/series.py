"""Claims and exposure by period, from whichever records can give them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from math import fsum

import numpy as np

from ..arrays import Floats, Ints
from ..periods import QUARTER, YEAR, Period
from .daily import IMPLAUSIBLE_CLAIMS as IMPLAUSIBLE_CLAIMS
from .daily import DateRange

FEWEST_PERIODS = 20  # four parameters need at least this many


@dataclass(frozen=True)
class Tally:
    """The claims or exposure of a segment in a period, which is None if they span several years."""

    segment: str
    period: Period | None
    claims: int = 0
    exposure: float | None = None
    listed: bool = False  # rows of a claims file, and not only a stated count
    linked: bool = False  # the claims name their policy
    part: str | None = None  # for delivered totals, the segment that their file names


@dataclass(frozen=True, eq=False)
class Series:
    """The claims of each period, in order, and their exposure if that of every period is known."""

    periods: tuple[Period, ...]
    claims: Ints
    exposure: Floats | None

    @property
    def months(self) -> int:
        return self.periods[0].months

    @property
    def numbers(self) -> Ints:
        return np.array([period.number for period in self.periods])

    @property
    def relative_exposure(self) -> Floats:
        """Each period's exposure over the mean period's, or 1 where it is unknown."""
        if self.exposure is None:
            return np.ones(len(self.periods))
        return self.exposure / self.exposure.mean()

    @property
    def missing(self) -> list[Period]:
        """The periods between the first and the last that the series lacks."""
        first, present = self.periods[0], set(self.periods)
        every = (first.shifted(step) for step in range(self.periods[-1].number - first.number))
        return [period for period in every if period not in present]


def portfolio_series(
    totals: Sequence[Tally],
    claims: Sequence[Tally],
    cover: Sequence[Tally],
    until: date,
    gaps: Sequence[DateRange] = (),
) -> Series | None:
    """The whole portfolio's counts: the delivered `totals`, or else a count of the claims.

    A period that ends after `until` is unfinished, and is left out.
    """
    if totals:
        return _from_totals(totals)
    listed = [tally for tally in claims if tally.listed]
    months = _longest(listed or [*claims, *cover])
    return None if months is None else _from_claims(claims, cover, months, until, gaps)


def experience_series(claims: Sequence[Tally], cover: Sequence[Tally]) -> Series | None:
    """The policies' own claims beside their exposure."""
    linked = [tally for tally in claims if tally.linked]
    months = _longest([*([tally for tally in linked if tally.listed] or linked), *cover])
    return None if months is None or not cover else _from_claims(linked, cover, months, date.max)


def unowned_claims(claims: Sequence[Tally]) -> int:
    """The number of claims that name no policy, less those that policies count but do not list."""
    nameless = sum(tally.claims for tally in claims if not tally.linked)
    return max(nameless - sum(tally.claims for tally in claims if not tally.listed), 0)


def _from_claims(
    claims: Sequence[Tally],
    cover: Sequence[Tally],
    months: int,
    until: date,
    gaps: Sequence[DateRange] = (),
) -> Series | None:
    counts = {period: _count(group) for period, group in _grouped(claims, months)}
    exposure = {period: _exposure(group) for period, group in _grouped(cover, months)}
    if _longest(cover) == YEAR > months:
        # Yearly cover is not spread over quarters; it only tells a quiet one from a missing one.
        quiet = _quarters_between(counts, {t.period.start.year for t in cover if t.period})
        short = {quarter for gap in gaps for quarter in gap.periods(QUARTER)}
        counts = {q: n for q, n in (dict.fromkeys(quiet, 0) | counts).items() if q not in short}
        exposure = {}
    periods = [period for period in sorted({*counts, *exposure}) if period.last_day <= until]
    return _series({period: (counts.get(period, 0), exposure.get(period)) for period in periods})


def _count(claims: Sequence[Tally]) -> int:
    return sum(tally.claims for tally in claims if tally.linked) + unowned_claims(claims)


def _from_totals(totals: Sequence[Tally]) -> Series | None:
    months = _longest(totals) or QUARTER
    return _series(
        {
            period: (sum(tally.claims for tally in group), _exposure(group))
            for period, group in _grouped(totals, months)
            if _fills(group, months)
        }
    )


def _fills(totals: Sequence[Tally], months: int) -> bool:
    """Whether each segment's totals have every month of the period, and none of them twice."""
    covered: dict[str | None, list[int]] = defaultdict(list)
    for tally in totals:
        if period := tally.period:
            covered[tally.part] += range(period.start.month, period.start.month + period.months)
    return all(len(found) == len(set(found)) == months for found in covered.values())


def _series(rows: dict[Period, tuple[int, float | None]]) -> Series | None:
    if not rows:
        return None
    claims, exposure = zip(*rows.values(), strict=True)
    return Series(tuple(rows), np.array(claims), np.array(exposure) if all(exposure) else None)


def _longest(tallies: Sequence[Tally]) -> int | None:
    """The months of the longest period among these, at least a quarter. None if any has none."""
    lengths = [tally.period.months for tally in tallies if tally.period]
    return max([QUARTER, *lengths]) if len(lengths) == len(tallies) else None


def _grouped(tallies: Iterable[Tally], months: int) -> list[tuple[Period, list[Tally]]]:
    groups: dict[Period, list[Tally]] = defaultdict(list)
    for tally in tallies:
        if tally.period and tally.period.months <= months:
            groups[Period.containing(tally.period.start, months)].append(tally)
    return sorted(groups.items(), key=lambda group: group[0])


def _exposure(tallies: Sequence[Tally]) -> float | None:
    known = [tally.exposure for tally in tallies if tally.exposure is not None]
    return fsum(known) if len(known) == len(tallies) else None


def _quarters_between(quarters: Iterable[Period], years: set[int]) -> list[Period]:
    first, last = min(quarters), max(quarters)
    every = (first.shifted(step) for step in range(last.number - first.number))
    return [quarter for quarter in every if quarter.start.year in years]
