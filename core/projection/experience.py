"""What the projection is given: claims and cover by accident period, its dates and its settings.

Times are counted in period numbers (`Period.number`), so period q runs from q to q + 1.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints, NarrowInts
from ..errors import SettingsError
from ..periods import MONTH, QUARTER, YEAR, Period
from ..settings import ProjectionSettings

INSTANT = 1e-9  # times this close are the same

FEWEST_FOR_TREND = {QUARTER: 8, YEAR: 4}  # periods
FEWEST_CLAIMS_FOR_TREND = 30


def time_of(day: date, months: int) -> float:
    """The start of a day, in periods of this many months."""
    month = Period.containing(day, MONTH)
    return (month.number + (day.day - 1) / month.last_day.day) / months


def is_last_of_run(values: NarrowInts) -> Flags:
    """Marks each value that the next one does not repeat."""
    last = np.ones(values.size, dtype=np.bool_)
    np.not_equal(values[:-1], values[1:], out=last[:-1])
    return last


def places_among(numbers: Ints, periods: NarrowInts) -> Ints:
    """The index of each claim's period among `numbers`, from a table, which is quick."""
    return np.searchsorted(numbers, np.arange(periods.max(initial=0) + 1))[periods]


def numbers_of(periods: tuple[Period, ...]) -> Ints:
    return np.array([period.number for period in periods], dtype=np.int64)


def earned_parts(periods: tuple[Period, ...], end: float) -> Floats:
    """How much of each period lies before `end`."""
    parts = np.clip(end - numbers_of(periods), INSTANT, 1.0)
    return np.where(parts > 1 - INSTANT, 1.0, parts)


def quarters_of(periods: tuple[Period, ...]) -> Ints:
    """Each period's quarter of the year from 0, or -1 for years."""
    return np.array([p.number % 4 if p.months == QUARTER else -1 for p in periods], dtype=np.int64)


def supports_trend(months: int, claims: Floats) -> bool:
    """Whether periods with these claims are enough to fit a line to."""
    return claims.size >= FEWEST_FOR_TREND[months] and claims.sum() >= FEWEST_CLAIMS_FOR_TREND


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
    """A book's cover and claims, by accident period. Periods ascend, and may have gaps.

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


@dataclass(frozen=True, eq=False)
class Timeline:
    """Points in years: the past periods, the periods priced, and the middle of the year priced.

    `weights` are the parts of the twelve months priced that fall in each of the `priced` periods.
    """

    past: tuple[Period, ...]
    priced: tuple[Period, ...]
    weights: Floats
    years: Floats
    valuation: float

    @classmethod
    def of(cls, experience: Experience, applies_from: date, valuation_date: date) -> Self:
        months = experience.months
        first, start = Period.containing(applies_from, months), time_of(applies_from, YEAR)
        whole = 12 // months
        priced = tuple(first.shifted(step) for step in range(whole + (first.start < applies_from)))
        edges = np.append(numbers_of(priced), priced[-1].number + 1) / whole
        return cls(
            past=experience.periods,
            priced=priced,
            weights=np.diff(np.clip(edges, start, start + 1)),
            years=np.r_[experience.years, (edges[:-1] + edges[1:]) / 2, start + 0.5],
            valuation=time_of(valuation_date + timedelta(days=1), YEAR),
        )

    @property
    def months(self) -> int:
        return self.past[0].months

    @property
    def spans_over_a_year(self) -> bool:
        """Whether the past periods do."""
        return (self.past[-1].number + 1 - self.past[0].number) * self.months > 12

    @property
    def quarters(self) -> Ints:
        return np.append(quarters_of(self.past + self.priced), -1)

    @property
    def behind(self) -> slice:
        """The points of the past periods."""
        return slice(len(self.past))

    @property
    def ahead(self) -> slice:
        """The points of the periods priced."""
        return slice(len(self.past), -1)

    def padded(self, values: Floats | Flags) -> np.ndarray:
        """Values or marks of the past periods, followed by 0 or False at the other points."""
        return np.pad(values, (0, self.years.size - values.size))

    def since_valuation(self, slope: float) -> Floats:
        """Growth at this yearly log rate from the valuation date to each point that is priced."""
        priced = np.arange(self.years.size) >= len(self.past)
        return np.exp(slope * priced * (self.years - self.valuation))


@dataclass(frozen=True, eq=False)
class Overrides:
    """The user's settings for the projection, checked against the book's periods.

    `excluded` marks the periods of `exclude`, and `lasting` those from `lasting_from` on.
    """

    excluded: Flags
    lasting: Flags
    settings: ProjectionSettings
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, settings: ProjectionSettings, periods: tuple[Period, ...]) -> Self:
        _check_factors(settings)
        # A period that the book lacks is no error: a backtest ends earlier than the settings know.
        span, warnings = f"the experience runs from {periods[0]} to {periods[-1]}", []
        excluded, lasting = np.zeros((2, len(periods)), dtype=np.bool_)
        for label in settings.exclude:
            named = _period("exclude", label, periods[0].months)
            inside = np.array([named.start <= p.start <= named.last_day for p in periods])
            excluded |= inside
            if not inside.any():
                warnings.append(f"projection.exclude names {label}, which has no effect: {span}.")
        if label := settings.lasting_from:
            named = _period("lasting_from", label, periods[0].months)
            lasting = np.array([period.start >= named.start for period in periods])
            if lasting.all() or not lasting.any():
                warnings.append(f"projection.lasting_from is {label}, which has no effect: {span}.")
        return cls(excluded, lasting, settings, tuple(warnings))

    @property
    def counted(self) -> Flags:
        """Marks the periods that are neither excluded nor before a lasting change."""
        return ~self.excluded & (self.lasting | ~self.lasting.any())

    def check_periods_remain(self) -> None:
        if self.excluded.all():
            raise SettingsError(
                "projection.exclude leaves no period to price from. Exclude fewer in premia.toml."
            )
        if self.lasting.any() and self.excluded[self.lasting].all():
            raise SettingsError(
                "projection.exclude leaves out every period from projection.lasting_from on, so "
                "the new level is unknown. Keep only one of the two settings in premia.toml."
            )


def _period(setting: str, label: str, months: int) -> Period:
    period = Period.parse(label)
    if period.months < months:
        raise SettingsError(
            f"projection.{setting} names {label}, but this book's experience is by "
            f"{'quarter' if months == QUARTER else 'year'}. "
            f'Write "{Period.containing(period.start, months)}" in premia.toml.'
        )
    return period


def _check_factors(settings: ProjectionSettings) -> None:
    """Catches a rate or a percentage in the place of a factor."""
    if settings.tail is not None and not 0.5 <= settings.tail <= 5:
        raise SettingsError(
            f"projection.tail is {settings.tail:g}, but it is a factor between 0.5 and 5. "
            "For 2% of further cost, write tail = 1.02 in premia.toml."
        )
    factors = settings.development
    if factors and (min(factors) < 0.5 or factors[-1] > 20):
        raise SettingsError(
            f"projection.development is {list(factors)}, but its factors to ultimate are at least "
            "0.5, and the last is at most 20. For 35% and then 15% of further cost, write "
            "development = [1.35, 1.15] in premia.toml."
        )
