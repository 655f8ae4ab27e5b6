"""Long lists of amounts as weights on one shared grid.

A sum of a smooth function over a unit's amounts is a weighted sum of its values on a grid in ln y,
with the weights of Lagrange interpolation. Thousands of claims then cost no more than the grid.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats


class Grid(NamedTuple):
    """The step in ln y, and the even number of nodes that each amount is shared between."""

    step: float
    order: int


ROUGH_GRID = Grid(0.2, 2)
# Gives a unit's log-likelihood to about twelve digits.
EXACT_GRID = Grid(0.02, 8)


def tally(lists: Sequence[Floats], limit: float, grid: Grid) -> tuple[Floats, Floats, Floats]:
    """The nodes, 1 for each but the limit's, and each list's weights. Lists are in rising order."""
    below = [np.log(amounts[: np.searchsorted(amounts, limit)]) / grid.step for amounts in lists]
    ends = np.concatenate([[0.0], *(places[[0, -1]] for places in below if places.size)])
    lowest = int(np.floor(ends.min())) - (grid.order // 2 - 1)
    size = int(np.floor(ends.max())) + grid.order // 2 + 1 - lowest
    weights = np.zeros((len(lists), size + 1))
    for row, amounts, places in zip(weights, lists, below, strict=True):
        _share_out(places, lowest, grid.order, row)
        row[-1] = amounts.size - places.size
    nodes = np.append(np.exp(grid.step * (lowest + np.arange(size))), limit)
    used = weights.any(axis=0)
    return nodes[used], np.append(np.ones(size), 0.0)[used], weights[:, used]


def _share_out(places: Floats, lowest: int, order: int, row: Floats) -> None:
    """Weights are polynomials in the place within a step, so sum its powers over each step."""
    steps = np.floor(places)
    firsts = np.flatnonzero(np.diff(steps, prepend=-np.inf))
    within, power, moments = places - steps, np.ones(places.size), []
    for _ in range(order):
        moments.append(np.add.reduceat(power, firsts))
        power *= within
    leftmost = steps[firsts].astype(np.int64) - (order // 2 - 1) - lowest
    for j, weights in enumerate(_lagrange(order) @ np.array(moments)):
        row[leftmost + j] += weights


@cache
def _lagrange(order: int) -> Floats:
    """Row j has the coefficients, by rising power, of the polynomial that is 1 at node j only."""
    nodes = np.arange(order) - (order // 2 - 1.0)
    others = [np.delete(nodes, j) for j in range(order)]
    return np.array(
        [np.poly(rest)[::-1] / (at - rest).prod() for at, rest in zip(nodes, others, strict=True)]
    )
