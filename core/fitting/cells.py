"""Samples as sorted, weighted cells: exactly, or merged into narrow logarithmic bins.

Cells have an order of their own, so that no fit depends on the order of the rows.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..model.sizes import censor
from .condense import condense

_MANY = 50_000
_USUAL_COUNTS = 64


class CountCells(NamedTuple):
    """`weights` units have each count and exposure. Sorted by count, then exposure."""

    counts: Floats
    exposure: Floats
    weights: Floats

    @classmethod
    def of(cls, counts: Floats, exposure: Floats, weights: Floats) -> "CountCells":
        """The distinct pairs. Units without exposure say nothing, and are left out."""
        order = np.argsort(exposure)
        order = order[((exposure > 0) & (weights > 0))[order]]
        order = order[np.argsort(sortable(counts)[order], kind="stable")]
        n, t = counts[order], exposure[order]
        firsts = run_starts(n, t)
        return cls(n[firsts], t[firsts], np.add.reduceat(weights[order], firsts))

    @classmethod
    def condensed(cls, counts: Floats, exposure: Floats, weights: Floats) -> "CountCells":
        """Cells with the same likelihood as the distinct pairs, but for a large book far fewer."""
        usual = (counts < _USUAL_COUNTS) & (exposure > 0) & (weights > 0)
        if np.count_nonzero(usual) < _MANY:
            return cls.of(counts, exposure, weights)
        n, t, w = condense(exposure[usual], weights[usual], counts[usual].astype(np.int64))
        many = cls.of(counts[~usual], exposure[~usual], weights[~usual])
        return cls(*map(np.append, (n.astype(np.float64), t, w), many))

    @property
    def frequency(self) -> float:
        return float((self.weights * self.counts).sum() / (self.weights * self.exposure).sum())

    def in_units_of(self, time: float) -> "CountCells":
        return CountCells(self.counts, self.exposure / time, self.weights)

    def binned(self, width: float) -> "CountCells":
        """Merge close exposures. The more claims, the better the likelihood tells them apart."""
        n, t, w = self
        firsts = run_starts(n, np.floor(np.log(t) * np.sqrt(1 + n) / width))
        weights = np.add.reduceat(w, firsts)
        return CountCells(n[firsts], np.add.reduceat(w * t, firsts) / weights, weights)


class SizeCells(NamedTuple):
    """`weights` claims have each amount, in rising order. `exact` is 0 for those at the limit."""

    amounts: Floats
    exact: Floats
    weights: Floats

    @classmethod
    def of(cls, amounts: Floats, limit: float | None) -> "SizeCells":
        y, exact = censor(np.sort(amounts), limit)
        firsts = run_starts(y)
        return cls(y[firsts], exact[firsts], np.diff(firsts, append=y.size).astype(np.float64))

    @classmethod
    def condensed(cls, amounts: Floats, limit: float | None) -> "SizeCells":
        """Cells with the same likelihood as the distinct amounts, but for many claims far fewer."""
        below = amounts if limit is None else amounts[amounts < limit]
        if below.size < _MANY:
            return cls.of(amounts, limit)
        _, y, weights = condense(below, None, None)
        cells = y, np.ones(y.size), weights
        if limit is None or below.size == amounts.size:
            return cls(*cells)
        return cls(*map(np.append, cells, (limit, 0.0, amounts.size - below.size)))

    def quantile(self, levels: Floats | float) -> Floats:
        below = np.cumsum(self.weights)
        return self.amounts[np.searchsorted(below, levels * below[-1])]

    def in_units_of(self, money: float) -> "SizeCells":
        return SizeCells(self.amounts / money, self.exact, self.weights)

    def binned(self, width: float) -> "SizeCells":
        y, exact, w = self
        firsts = run_starts(exact, np.floor(np.log(y) / width))
        weights = np.add.reduceat(w, firsts)
        return SizeCells(np.add.reduceat(w * y, firsts) / weights, exact[firsts], weights)


def run_starts(*columns: Floats | Ints) -> Ints:
    """The first row of each run of rows that are equal in every column."""
    new = np.zeros(columns[0].size, dtype=np.bool_)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(new)


def sortable(counts: Floats | Ints) -> np.ndarray:
    """Counts in the narrowest type that holds them, which NumPy sorts in linear time."""
    return counts.astype(np.uint16) if counts.max(initial=0) < 2**16 else counts
