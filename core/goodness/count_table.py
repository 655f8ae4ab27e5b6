"""Observed against expected numbers of units, by their claim counts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..fitting.cells import CountCells
from ..fitting.refusals import checked_counts
from ..fitting.tallies import EXACT_GRID, tally
from ..model.counts import probability_above
from ..model.params import CountParams
from .bootstrap import LEAST_EXPECTED, between, merged_cuts

_MOST_EXPOSURES = 600


@dataclass(frozen=True, eq=False)
class CountTable:
    """A cell holds the units with `low` to `high` claims. The last `high` is infinite."""

    low: Floats
    high: Floats
    observed: Floats
    expected: Floats


class Exposures(NamedTuple):
    """`units` units have each exposure."""

    exposure: Floats
    units: Floats

    @classmethod
    def of(cls, exposure: Floats) -> "Exposures":
        """The distinct positive exposures or, if there are many, a grid that sums as they do."""
        positive = np.sort(exposure[exposure > 0])
        distinct, units = np.unique(positive, return_counts=True)
        if distinct.size <= _MOST_EXPOSURES:
            return cls(distinct, units.astype(np.float64))
        middle = positive[positive.size // 2]
        nodes, _, weights = tally([positive / middle], np.inf, EXACT_GRID)
        return cls(nodes * middle, weights[0])

    def expected_above(self, params: CountParams, cuts: Floats) -> Floats:
        """How many units should have more claims than each cut."""
        chances = probability_above(params, cuts[:, None], self.exposure)
        return np.maximum(np.vecdot(chances, self.units), 0)


def count_table(
    params: CountParams,
    counts: ArrayLike,
    exposure: ArrayLike | None,
    cells: CountTable | None = None,
) -> CountTable:
    """The chi-square test's table, or one with the same cells as `cells`.

    Each unit is expected by its own exposure; units without any are left out.
    """
    n, t, _ = checked_counts(counts, exposure)
    sample, exposures = count_frequencies(n[t > 0]), Exposures.of(t)
    total = float(sample.weights.sum())
    cuts = cuts_for(params, sample, exposures, LEAST_EXPECTED) if cells is None else cells.high[:-1]
    return CountTable(
        low=np.append(0.0, cuts + 1),
        high=np.append(cuts, np.inf),
        observed=between(observed_above(sample, cuts), total),
        expected=np.maximum(between(exposures.expected_above(params, cuts), total), 0),
    )


def count_frequencies(counts: Floats) -> CountCells:
    """How many units have each count, whatever their exposure."""
    distinct, units = np.unique(counts, return_counts=True)
    return CountCells(distinct, np.ones(distinct.size), units.astype(np.float64))


def cuts_for(params: CountParams, sample: CountCells, exposures: Exposures, least: float) -> Floats:
    """The highest count of each cell but the last, when each must expect `least` units."""
    low, high = max(sample.counts[0] - 1, 0), sample.counts[-1]
    spaced = np.arange(min(high, 64) + 1), np.linspace(low, high, 400), np.geomspace(1, high, 100)
    candidates = np.unique(np.concatenate(spaced).round())
    above = exposures.expected_above(params, candidates)
    return candidates[merged_cuts(above, sample.weights.sum(), least)]


def observed_above(sample: CountCells, cuts: Floats) -> Floats:
    """How many units have more claims than each cut."""
    from_top = np.append(np.cumsum(sample.weights[::-1])[::-1], 0)
    return from_top[np.searchsorted(sample.counts, cuts, side="right")]
