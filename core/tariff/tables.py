"""A tariff as tables of relativities, and how they rate a risk."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .factors import UNKNOWN, Levels, Risks, Values


class Observed(NamedTuple):
    """For each line of a table: years of cover, claims, and the claims that the tariff expects.

    For severity they are the claims fitted, their capped cost in mean claims of their periods, and
    the cost that the tariff expects.
    """

    exposure: Floats
    claims: Floats
    fitted_claims: Floats


@dataclass(frozen=True, eq=False)
class Table:
    """A line for each level of one factor, or for each pair of levels of two."""

    axes: tuple[Levels, ...]
    relativities: Floats  # the last axis runs fastest
    observed: Observed | None = None

    def lines(self, risks: Risks) -> Ints:
        """Each risk's line, or UNKNOWN."""
        return lines_of(self.axes, [axis.places(risks[axis.factor]) for axis in self.axes])

    def relativity(self, lines: Ints) -> Floats:
        """A risk without a line is average."""
        return np.append(self.relativities, 1.0)[lines]


def size_of(axes: Sequence[Levels]) -> int:
    return prod(len(axis.labels) for axis in axes)


def lines_of(axes: Sequence[Levels], places: Sequence[Ints]) -> Ints:
    lines = places[0]
    for axis, place in zip(axes[1:], places[1:], strict=True):
        known = (lines != UNKNOWN) & (place != UNKNOWN)
        lines = np.where(known, lines * len(axis.labels) + place, UNKNOWN)
    return lines


@dataclass(frozen=True, eq=False)
class Relativities:
    """A risk's relativity is `base` times its line in each table.

    A factor's table averages 1, so that 1 is neutral for a category never seen. `base` makes the
    product average 1 too: over exposure for frequency, and over claims for severity.
    """

    tables: tuple[Table, ...] = ()
    base: float = 1.0

    def of(self, risks: Risks, count: int) -> Floats:
        return self.at([table.lines(risks) for table in self.tables], count)

    def at(self, lines: Sequence[Ints], count: int) -> Floats:
        product = np.full(count, self.base, dtype=np.float64)
        for table, own in zip(self.tables, lines, strict=True):
            product *= table.relativity(own)
        return product


@dataclass(frozen=True, eq=False)
class Tariff:
    frequency: Relativities = field(default_factory=Relativities)
    severity: Relativities = field(default_factory=Relativities)

    @property
    def levels(self) -> dict[str, Levels]:
        """By factor. Each has a table of frequency to itself."""
        alone = (table.axes[0] for table in self.frequency.tables if len(table.axes) == 1)
        return {axis.factor: axis for axis in alone}

    def unknown_values(self, factor: str, values: Values) -> list[str]:
        """Those that the factor's table has no line for, in order."""
        is_unknown = self.levels[factor].places(values) == UNKNOWN
        return values.distinct.take(np.unique(values.index[is_unknown])).unique().sort().to_pylist()
