"""Quantiles and bands of a value of each policy, in memory that does not grow with the book.

The warehouse counts the policies in narrow bins, each of which includes its upper end. A bin
knows its lowest and highest value, so a quantile is exact unless its bin holds three different
values, and is never further out than a bin is wide.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from math import ceil, floor, inf

from ....sql.storage.warehouse import Row

BINS_IN_ONE = 10_000  # a report rounds to a tenth of a percent, or more


def quantiles(bins: Sequence[Row], levels: Sequence[float]) -> list[float]:
    """Linear between neighbours, as NumPy's are. Empty without policies."""
    if not bins:
        return []
    starts = [0, *accumulate(each["policies"] for each in bins)]

    def value_at(rank: int) -> float:
        place = bisect_right(starts, rank) - 1
        own = bins[place]
        share = (rank - starts[place]) / max(own["policies"] - 1, 1)
        return _between(own["lowest"], own["highest"], share)

    ranks = [level * (starts[-1] - 1) for level in levels]
    return [_between(value_at(floor(rank)), value_at(ceil(rank)), rank % 1) for rank in ranks]


def bands(bins: Sequence[Row], edges: Sequence[float]) -> list[tuple[float, int]]:
    """The policies up to each edge and over the one before it, where there are any."""
    last_bins, counts = [round(edge * BINS_IN_ONE) for edge in edges], Counter[int]()
    for each in bins:
        counts[bisect_left(last_bins, each["bin"])] += each["policies"]
    return [((*edges, inf)[band], count) for band, count in counts.items()]


def _between(low: float, high: float, share: float) -> float:
    return high if share == 1 else low + (high - low) * share
