"""Brings amounts of different periods to one price level."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from ..arrays import Floats, NarrowInts
from ..errors import SettingsError
from ..periods import Period


def index_factors(
    first_month: NarrowInts, last_month: NarrowInts, index: Mapping[str, float]
) -> Floats:
    """What brings an amount of each span of months to the level of the index's latest period."""
    if not index or not first_month.size:
        return np.ones(first_month.size)
    levels = {month: index[str(period)] for month, period in periods_by_month(index).items()}
    keys = first_month.astype(np.int64) * 2**20 + last_month
    spans = np.unique(keys)
    then = np.array([_mean_level(levels, *divmod(span, 2**20)) for span in spans.tolist()])
    return (levels[max(levels)] / then)[np.searchsorted(spans, keys)]


def periods_by_month(index: Mapping[str, float]) -> dict[int, Period]:
    """The period that gives each month its level. Where periods overlap, the shorter one stands."""
    periods = sorted(map(Period.parse, index), key=lambda period: -period.months)
    return {month: period for period in periods for month in period.month_numbers}


def _mean_level(levels: Mapping[int, float], first: int, last: int) -> float:
    for month in range(first, last + 1):
        if month not in levels:
            quarter = Period.containing(date(month // 12, month % 12 + 1, 1))
            raise SettingsError(
                f"pricing.index has no level for {quarter}, which has claims. "
                "Add that quarter or its year to the index in premia.toml."
            )
    return float(np.mean([levels[month] for month in range(first, last + 1)]))
