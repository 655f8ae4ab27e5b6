"""Finds the one factor on bounded premiums that gives back what their bounds take.

Each premium is slope × factor + fixed, kept within its bounds, so their total is piecewise linear
in the factor. It is summed at each node of a fixed grid in one pass, and the sums of shards add up.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..exact_totals import ExactTotals

FACTORS = 2 ** np.linspace(-2, 2, 2**14 + 1)  # from a quarter to 4, and 1 is among them


@dataclass(frozen=True)
class Restoration:
    factor: float = 1.0
    missed: float = 0.0  # how far the total premium still is from that without bounds, as a share


def totals_by_factor(
    due: Floats, slope: Floats, fixed: float, lowest: Floats, highest: Floats
) -> ExactTotals:
    """The sums that `restore` takes. `due` are the premiums without bounds."""

    def hinges(bound: Floats) -> list[ExactTotals]:
        """The terms of Σ slope × max(factor − start, 0), by the node at which each starts."""
        start = np.clip((bound - fixed) / slope, FACTORS[0], FACTORS[-1])
        node = np.searchsorted(FACTORS, start)
        return [ExactTotals.of(node, term, FACTORS.size) for term in (slope, slope * start)]

    least = np.clip(slope * FACTORS[0] + fixed, lowest, highest)
    return ExactTotals.joined([ExactTotals.of_each(due, least), *hinges(lowest), *hinges(highest)])


def restore(sums: ExactTotals) -> Restoration:
    """`sums` are `totals_by_factor` of all policies."""
    (due, least), hinges = sums.values[:2], sums.values[2:].reshape(2, 2, -1).cumsum(axis=2)
    if not due:
        return Restoration()
    rising, stopped = hinges[:, 0] * FACTORS - hinges[:, 1]
    totals = np.maximum.accumulate(least + rising - stopped)
    factor = round(float(np.interp(due, totals, FACTORS)), 11)  # so that it is 1 where none binds
    return Restoration(factor, float(np.clip(due, totals[0], totals[-1]) / due - 1))
