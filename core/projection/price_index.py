"""The setting `pricing.index`: amounts at one price level, and the level at any date."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Floats, NarrowInts
from ..errors import SettingsError
from ..periods import MONTH, Period


@dataclass(frozen=True)
class Indexation:
    """Brings amounts to the index's latest level. Without an index they stay as paid."""

    index: Mapping[str, float] = field(default_factory=dict)
    allows_gaps: bool = False  # an amount whose months lack a level stays as paid, and is no error

    def apply(self, amount: Floats, first_month: NarrowInts, last_month: NarrowInts) -> Floats:
        """Each amount is taken to be at the mean level of its months. Nil amounts need no level."""
        if not self.index:
            return amount
        by_month = _periods_by_month(self.index)
        levels = {month: self.index[str(period)] for month, period in by_month.items()}
        sized = amount > 0
        keys = first_month[sized].astype(np.int64) * 2**20 + last_month[sized]
        spans = np.unique(keys)
        factors = np.array([self._factor(levels, *divmod(span, 2**20)) for span in spans.tolist()])
        indexed = amount.copy()
        indexed[sized] *= factors[np.searchsorted(spans, keys)]
        return indexed

    def _factor(self, levels: Mapping[int, float], first: int, last: int) -> float:
        months = range(first, last + 1)
        lacking = [month for month in months if month not in levels]
        if not lacking:
            return levels[max(levels)] / float(np.mean([levels[month] for month in months]))
        if self.allows_gaps:
            return 1.0
        quarter = Period.containing(Period.numbered(lacking[0], MONTH).start)
        raise SettingsError(
            f"pricing.index has no level for {quarter}, which has claims. "
            "Add that quarter or its year to the index in premia.toml."
        )


@dataclass(frozen=True, eq=False)
class PriceIndex:
    """The log of each level over the latest level, at the middle of its period in years."""

    years: Floats
    log_levels: Floats

    @classmethod
    def of(cls, index: Mapping[str, float]) -> Self:
        """Without an index, prices are flat."""
        levels = {Period.parse(label): level for label, level in index.items()}
        if not (by_month := _periods_by_month(index)):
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


def _periods_by_month(index: Mapping[str, float]) -> dict[int, Period]:
    """The period that gives each month its level. Where periods overlap, the shorter one stands."""
    periods = sorted(map(Period.parse, index), key=lambda period: -period.months)
    return {month: period for period in periods for month in period.month_numbers}
