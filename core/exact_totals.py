"""Sums that do not depend on the order of their terms, or on how the terms are split into shards.

Each term is rounded to a whole multiple of 1e-12, as the warehouse's macro `exact_sum` does.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Floats, Ints, Rows

_SCALE = 1e12
_WORD = 2**32
_BLOCK = 1 << 16  # whose temporary arrays stay in the processor's cache


@dataclass(frozen=True, eq=False)
class ExactTotals(Rows):
    """Each group's total is high × 2³² + low, since one integer would overflow at nine million."""

    high: Ints
    low: Ints

    @classmethod
    def of(cls, groups: Ints, values: Floats, size: int) -> Self:
        """The total of each of `size` groups. The values are finite, and not negative."""
        return cls.of_blocks(((groups[own], values[own]) for own in blocks(values.size)), size)

    @classmethod
    def of_blocks(cls, terms: Iterable[tuple[Ints, Floats]], size: int) -> Self:
        """The totals of groups and values that come a block at a time."""
        high, low, room = np.zeros(size, np.int64), np.zeros(size, np.int64), 2.0**62
        for groups, values in terms:
            whole = np.rint(values * _SCALE)
            if (total := whole.sum()) < room:
                room -= total
            else:
                words = np.floor(whole / _WORD)
                np.add.at(high, groups, words.astype(np.int64))
                whole -= words * _WORD
            np.add.at(low, groups, whole.astype(np.int64))
        return cls(high + low // _WORD, low % _WORD)

    @classmethod
    def of_each(cls, *arrays: Floats) -> Self:
        """One total for each array."""
        return cls.joined([cls.of(np.zeros(each.size, np.int64), each, 1) for each in arrays])

    def __add__(self, other: Self) -> "ExactTotals":
        return ExactTotals(self.high + other.high, self.low + other.low)

    def regrouped(self, groups: Ints, size: int) -> "ExactTotals":
        """The totals of `size` wider groups, given the wider group of each present one."""
        return ExactTotals(_added(groups, self.high, size), _added(groups, self.low, size))

    @property
    def values(self) -> Floats:
        return (self.high.astype(np.float64) * float(_WORD) + self.low) / _SCALE


def exact_totals(groups: Ints, values: Floats, size: int) -> Floats:
    return ExactTotals.of(groups, values, size).values


def blocks(size: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK) for start in range(0, size, _BLOCK))


def _added(groups: Ints, whole: Ints, size: int) -> Ints:
    totals = np.zeros(size, np.int64)
    np.add.at(totals, groups, whole)
    return totals
