"""The dates at which a line is read: past periods, the valuation date and the year priced."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..periods import QUARTER, YEAR, Period
from .experience import Experience, numbers_of, time_of

FEWEST_FOR_TREND = {QUARTER: 8, YEAR: 4}  # periods
FEWEST_CLAIMS_FOR_TREND = 30


def quarters_of(periods: tuple[Period, ...]) -> Ints:
    """Each period's quarter of the year from 0, or -1 for years."""
    return np.array([p.number % 4 if p.months == QUARTER else -1 for p in periods], dtype=np.int64)


def supports_trend(months: int, claims: Floats) -> bool:
    """Whether periods with these claims are enough to fit a line to."""
    return claims.size >= FEWEST_FOR_TREND[months] and claims.sum() >= FEWEST_CLAIMS_FOR_TREND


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

    def padded(self, values: Floats) -> Floats:
        """Values of the past periods, followed by 0 at the other points."""
        return np.pad(values, (0, self.years.size - values.size))

    def marked(self, periods: Flags) -> Flags:
        return np.pad(periods, (0, self.years.size - periods.size))

    def since_valuation(self, slope: float) -> Floats:
        """Growth at this yearly log rate from the valuation date to each point that is priced."""
        priced = np.arange(self.years.size) >= len(self.past)
        return np.exp(slope * priced * (self.years - self.valuation))
