"""The units that have amounts, in an order of their own, and small samples that stand for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import xlogy

from ..arrays import Floats, Ints
from ..model.histories import Histories
from .cells import CountCells, sortable

# With this many amounts to a unit, sorting each unit on its own is quicker.
_LONG = 50


@dataclass(frozen=True, eq=False)
class Claimants:
    """Units by falling number of `known` amounts. Each one's amounts rise from `amounts[first]`."""

    cells: CountCells
    known: Ints
    first: Ints
    amounts: Floats

    @classmethod
    def of(cls, histories: Histories, time: float, money: float) -> Self:
        """The order depends on the units' contents alone, and so does every sum over them."""
        amounts = _sorted_within_units(histories) / money
        known = histories.known
        units = np.flatnonzero(known)
        known, n, t = known[units], histories.counts[units], histories.exposure[units] / time
        n, first = n.astype(np.float64), np.cumsum(known) - known
        keys = np.add.reduceat(amounts, first), t, amounts[first + known - 1], n, -known
        return cls(CountCells(n, t, np.ones(n.size)), known, first, amounts).pick(np.lexsort(keys))

    def __len__(self) -> int:
        return self.known.size

    def pick(self, units: Ints | slice) -> Self:
        cells = CountCells(*(column[units] for column in self.cells))
        return type(self)(cells, self.known[units], self.first[units], self.amounts)

    def amounts_of(self, unit: int) -> Floats:
        return self.amounts[self.first[unit] : self.first[unit] + self.known[unit]]

    def sample(self, size: int) -> Self:
        """A weighted systematic sample of about this size, which keeps the extreme units.

        A stream may be active in a few dozen policies of a million; a plain sample would miss it.
        """
        if len(self) <= 2 * size:
            return self
        n, t, _ = self.cells
        extremes = xlogy(n, n / t) - n + t, self.amounts[self.first + self.known - 1]
        rarity = sum(1 / _ranks(-values) for values in (*extremes, -self.amounts[self.first]))
        chance = np.minimum(size * (0.7 / len(self) + 0.1 * rarity / np.log(len(self))), 1)
        units = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
        sample = self.pick(units)
        sample.cells.weights[:] = 1 / chance[units]
        return sample


def _sorted_within_units(histories: Histories) -> Floats:
    if histories.amounts.size > _LONG * histories.counts.size:
        amounts = histories.amounts[np.argsort(sortable(histories.units), kind="stable")]
        for own in np.split(amounts, np.cumsum(histories.known)[:-1]):
            own.sort()
        return amounts
    by_amount = np.argsort(histories.amounts)
    # One integer key sorts several times faster than two keys do.
    keys = histories.units[by_amount] * by_amount.size + np.arange(by_amount.size)
    keys.sort()
    return histories.amounts[by_amount][keys % by_amount.size]


def _ranks(values: Floats) -> Floats:
    ranks = np.empty(values.size)
    # The quicker sort breaks ties differently on each kind of processor.
    ranks[np.argsort(values, kind="stable")] = np.arange(1, values.size + 1)
    return ranks
