"""Reads `pricing.index` between its periods, and beyond its end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats
from ..model.price_level import periods_by_month
from ..periods import Period


@dataclass(frozen=True, eq=False)
class PriceIndex:
    """The log of each level over the latest level, at the middle of its period in years."""

    years: Floats
    log_levels: Floats

    @classmethod
    def of(cls, index: Mapping[str, float]) -> Self:
        """Without an index, prices are flat."""
        levels = {Period.parse(label): level for label, level in index.items()}
        if not (by_month := periods_by_month(index)):
            return cls(np.zeros(1), np.zeros(1))
        months: dict[Period, list[int]] = {}
        for month in sorted(by_month):
            months.setdefault(by_month[month], []).append(month)
        years = np.array([(sum(own) / len(own) + 0.5) / 12 for own in months.values()])
        log_levels = np.log([levels[period] / levels[by_month[max(by_month)]] for period in months])
        order = np.argsort(years, kind="stable")
        return cls(years[order], log_levels[order])

    @property
    def slope(self) -> float:
        """The yearly log rate over the index's last year, or over all of a shorter index."""
        span = min(self.years[-1] - self.years[0], 1.0)
        before = np.interp(self.years[-1] - span, self.years, self.log_levels)
        return float((self.log_levels[-1] - before) / span) if span else 0.0

    def at(self, years: Floats) -> Floats:
        """Prices at these times, over the latest level."""
        beyond = self.slope * np.maximum(years - self.years[-1], 0.0)
        return np.exp(np.interp(years, self.years, self.log_levels) + beyond)
