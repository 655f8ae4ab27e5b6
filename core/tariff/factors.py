"""The values of a rating factor, and the categories or bands into which a tariff sorts them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pyarrow as pa

from ..arrays import Flags, Floats, Ints
from ..arrow import pc

BLANK = "(blank)"
UNKNOWN = -1
MOST_VALUES, QUANTILE_BANDS = 128, 64

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


@dataclass(frozen=True, eq=False)
class Values:
    """A factor's value for each risk, as a place among its `distinct` texts."""

    distinct: pa.Array
    index: Ints

    @classmethod
    def of(cls, column: pa.Array | pa.ChunkedArray) -> Self:
        """From text or numbers. Null, NaN and empty text are blank."""
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_floating(column.type):
            column = pc.if_else(pc.is_nan(column), None, column)
        if pa.types.is_null(column.type):
            column = column.cast(pa.string())
        distinct = pc.unique(column)
        index = pc.index_in(column, value_set=distinct).to_numpy()
        texts = distinct.cast(pa.string()).fill_null("")
        return cls(pc.if_else(pc.equal(texts, ""), BLANK, texts), index)

    @property
    def blank(self) -> Flags:
        return pc.equal(self.distinct, BLANK).to_numpy(zero_copy_only=False)

    @property
    def numbers(self) -> Floats:
        """Each distinct text as a number, or NaN."""
        readable = pc.if_else(pc.match_substring_regex(self.distinct, _NUMBER), self.distinct, None)
        numbers = readable.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(np.isfinite(numbers), numbers + 0.0, np.nan)

    def total(self, weights: Floats) -> Floats:
        return np.bincount(self.index, weights, len(self.distinct)).astype(np.float64)


Risks = Mapping[str, Values]  # by factor


@dataclass(frozen=True)
class Categories:
    factor: str
    labels: tuple[str, ...]

    @classmethod
    def seen(cls, factor: str, values: Values, exposure: Floats) -> Self:
        """Those that have exposure, in order."""
        seen = values.distinct.filter(pa.array(values.total(exposure) > 0))
        return cls(factor, tuple(sorted(set(seen.to_pylist()))))

    def places(self, values: Values) -> Ints:
        found = pc.index_in(values.distinct, value_set=pa.array(self.labels, pa.string()))
        return found.fill_null(UNKNOWN).to_numpy().astype(np.int64)[values.index]


@dataclass(frozen=True)
class Bands:
    """Each band runs from one edge to just below the next. The outer two have no end.

    Blanks follow the bands as a level of their own, if any had exposure.
    """

    factor: str
    edges: tuple[float, ...]
    has_blank: bool

    @classmethod
    def seen(cls, factor: str, values: Values, exposure: Floats) -> Self:
        """A band for each value that has exposure, or quantile bands if there are too many."""
        numbers, totals = values.numbers, values.total(exposure)
        used = ~np.isnan(numbers) & (totals > 0)
        distinct, place = np.unique(numbers[used], return_inverse=True)
        edges = distinct[1:]
        if distinct.size > MOST_VALUES:
            weights = np.bincount(place, totals[used]).astype(np.float64)
            edges = edges[_quantile_cuts(weights, QUANTILE_BANDS)]
        return cls(factor, tuple(edges.tolist()), bool(totals[values.blank].any()))

    @property
    def count(self) -> int:
        """Without the blank."""
        return len(self.edges) + 1

    @property
    def limits(self) -> list[tuple[float | None, float | None]]:
        return list(pairwise([None, *self.edges, None]))

    @property
    def labels(self) -> tuple[str, ...]:
        return (*(_band_label(*limits) for limits in self.limits), *[BLANK] * self.has_blank)

    def places(self, values: Values) -> Ints:
        numbers = values.numbers
        places = np.searchsorted(self.edges, numbers, side="right")
        places[np.isnan(numbers)] = UNKNOWN
        if self.has_blank:
            places[values.blank] = self.count
        return places[values.index]

    def merged(self, weights: Floats, count: int) -> tuple["Bands", Ints]:
        """At most `count` bands of about equal weight, and the place of each old level in them."""
        cuts = np.arange(self.count - 1)
        if self.count > count:
            cuts = _quantile_cuts(weights[: self.count], count)
        wider = Bands(self.factor, tuple(self.edges[cut] for cut in cuts), self.has_blank)
        places = np.searchsorted(cuts, np.arange(self.count))
        return wider, np.append(places, [wider.count] * self.has_blank).astype(np.int64)


Levels = Categories | Bands


def _quantile_cuts(weights: Floats, count: int) -> Ints:
    """After which values to cut, for `count` groups of about equal weight."""
    # In whole numbers, so that rounding cannot decide a tie. Equal exposures make many.
    whole = count * 10**7
    below = np.rint(np.cumsum(weights)[:-1] / weights.sum() * whole).astype(np.int64)
    midpoints = below[:-1] + below[1:]
    return np.unique(np.searchsorted(midpoints, 2 * np.arange(1, count) * 10**7))


def _band_label(low: float | None, high: float | None) -> str:
    start, end = (repr(edge).removesuffix(".0") for edge in (low, high))
    if low is None:
        return "any number" if high is None else f"under {end}"
    return f"{start} and over" if high is None else f"{start} to under {end}"
