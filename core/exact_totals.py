"""Sums that do not depend on the order of their terms, or on how the terms are split into shards.

Each term is rounded to a whole multiple of 1e-12, as the warehouse's macro `exact_sum` does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Floats, Ints

_SCALE = 1e12
_WORD = 2**32


@dataclass(frozen=True, eq=False)
class ExactTotals:
    """Each group's total is high × 2³² + low, since one integer would overflow at nine million."""

    high: Ints
    low: Ints

    @classmethod
    def of(cls, groups: Ints, values: Floats, size: int) -> Self:
        """The values are finite, and not negative."""
        whole, high = np.rint(values * _SCALE), 0
        if whole.sum() >= 2**62:
            words = np.floor(whole / _WORD)
            whole, high = whole - words * _WORD, _added(groups, words, size)
        carried, low = np.divmod(_added(groups, whole, size), _WORD)
        return cls(high + carried, low)

    @classmethod
    def of_each(cls, *arrays: Floats) -> Self:
        """One total for each array."""
        return cls.joined([cls.of(np.zeros(each.size, np.int64), each, 1) for each in arrays])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The groups of each part after those of the one before."""
        return cls(np.concatenate([p.high for p in parts]), np.concatenate([p.low for p in parts]))

    def __add__(self, other: Self) -> "ExactTotals":
        return ExactTotals(self.high + other.high, self.low + other.low)

    def regrouped(self, groups: Ints, size: int) -> "ExactTotals":
        return ExactTotals(_added(groups, self.high, size), _added(groups, self.low, size))

    @property
    def values(self) -> Floats:
        return (self.high * float(_WORD) + self.low) / _SCALE


def exact_totals(groups: Ints, values: Floats, size: int) -> Floats:
    return ExactTotals.of(groups, values, size).values


def _added(groups: Ints, whole: Floats | Ints, size: int) -> Ints:
    totals = np.zeros(size, np.int64)
    np.add.at(totals, groups, whole.astype(np.int64, copy=False))
    return totals
