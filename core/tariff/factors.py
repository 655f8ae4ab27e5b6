"""The values of a rating factor, and the levels into which a tariff sorts them.

A level is a category, or a band of numbers. A value's place is the index of its level.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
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
_USUAL_CODE = re.compile(r"0|-\d|-?9+[789]|-?9+\.9+")
_MOST_CODES_IN_A_ROW = 5
_NEIGHBOURS = 6


def json_path(factor: str) -> str:
    """Where a stored line's `factors` have this one."""
    return "/" + factor.replace("~", "~0").replace("/", "~1")


@dataclass(frozen=True, eq=False)
class Values:
    """A factor's value for each risk, as an `index` into its `distinct` texts."""

    distinct: pa.Array
    index: Ints

    @classmethod
    def of(cls, column: pa.Array | pa.ChunkedArray) -> Self:
        """Reads a column of text or numbers. Null, NaN and empty text are blank."""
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
        """Sums a weight of each risk by distinct text."""
        return np.bincount(self.index, weights, len(self.distinct)).astype(np.float64)


Risks = Mapping[str, Values]  # by factor


@dataclass(frozen=True)
class Categories:
    """The levels of a factor whose values are names."""

    factor: str
    labels: tuple[str, ...]

    @classmethod
    def seen(cls, factor: str, values: Values, exposure: Floats) -> Self:
        """The categories that have exposure, in order."""
        seen = values.distinct.filter(pa.array(values.total(exposure) > 0))
        return cls(factor, tuple(sorted(set(seen.to_pylist()))))

    def places(self, values: Values) -> Ints:
        found = pc.index_in(values.distinct, value_set=pa.array(self.labels, pa.string()))
        return found.fill_null(UNKNOWN).to_numpy().astype(np.int64)[values.index]


@dataclass(frozen=True)
class Bands:
    """The levels of a numeric factor, which together run from `low` to just below `high`.

    Each band runs from one edge to just below the next. After the bands, each code for "unknown" is
    a level of its own, and so are blanks if any had exposure.
    """

    factor: str
    edges: tuple[float, ...]
    has_blank: bool
    codes: tuple[float, ...] = ()
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def seen(cls, factor: str, values: Values, exposure: Floats) -> Self:
        """A band for each value that has exposure, or quantile bands if there are too many."""
        numbers, totals = values.numbers, values.total(exposure)
        used = ~np.isnan(numbers) & (totals > 0)
        distinct, place = np.unique(numbers[used], return_inverse=True)
        weights = np.bincount(place, totals[used]).astype(np.float64)
        real = _without_codes(distinct, weights)
        codes, distinct, weights = np.delete(distinct, real), distinct[real], weights[real]
        edges = distinct[1:]
        if distinct.size > MOST_VALUES:
            edges = edges[_quantile_cuts(weights, QUANTILE_BANDS)]
        has_blank, ends = bool(totals[values.blank].any()), _rated_range(distinct, weights, codes)
        return cls(factor, tuple(edges.tolist()), has_blank, tuple(codes.tolist()), *ends)

    @property
    def count(self) -> int:
        """The number of bands, without the codes and the blank."""
        return len(self.edges) + 1

    @property
    def limits(self) -> list[tuple[float | None, float | None]]:
        return list(pairwise([None, *self.edges, None]))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        bands = (_band_label(*limits) for limits in self.limits)
        codes = (f"{number_text(code)} (code)" for code in self.codes)
        return (*bands, *codes, *[BLANK] * self.has_blank)

    def places(self, values: Values) -> Ints:
        numbers = values.numbers
        places = np.searchsorted(self.edges, numbers, side="right")
        places[~((self.low <= numbers) & (numbers < self.high))] = UNKNOWN
        for place, code in enumerate(self.codes, self.count):
            places[numbers == code] = place
        if self.has_blank:
            places[values.blank] = self.count + len(self.codes)
        return places[values.index]

    @property
    def far_outside(self) -> str:
        """What is wrong with a number that has no band."""
        return (
            "is far outside what the book has seen: the tariff rates "
            f"{_band_label(self.low, self.high)}."
        )

    def merged(self, weights: Floats, count: int) -> tuple["Bands", Ints]:
        """At most `count` bands of about equal weight, and the place of each old level in them."""
        cuts = np.arange(self.count - 1)
        if self.count > count:
            cuts = _quantile_cuts(weights[: self.count], count)
        wider = replace(self, edges=tuple(self.edges[cut] for cut in cuts))
        places = np.searchsorted(cuts, np.arange(self.count))
        return wider, np.append(places, np.arange(wider.count, len(wider.labels)))


Levels = Categories | Bands


def number_text(number: float | None) -> str:
    return repr(number).removesuffix(".0")


def _without_codes(numbers: Floats, exposure: Floats) -> slice:
    """The sorted distinct numbers that are left when the codes at both ends are taken off."""
    start, stop = 0, numbers.size
    while True:
        own, weights = numbers[start:stop], exposure[start:stop]
        if count := _codes_at_end(own, weights):
            stop -= count
        elif count := _codes_at_end(own[::-1], weights[::-1]):
            start += count
        else:
            return slice(start, stop)


def _codes_at_end(numbers: Floats, exposure: Floats) -> int:
    """How many of the last numbers stand for "unknown". The numbers may rise or fall.

    A skewed factor has wide gaps in its tail, and a capped one has a heap at its end. So a code
    must lie beyond a gap that is wide for its neighbours, and the less it looks like a code, the
    wider. Ages of 18 to 80 end in a code with 99, 0 or 255, but not with 90.
    """
    for count in range(1, min(_MOST_CODES_IN_A_ROW, numbers.size - 2) + 1):
        rest, last, years = numbers[:-count], numbers[-count:], exposure[-count:].sum()
        gap, span = abs(last[0] - rest[-1]), abs(rest[-1] - rest[0])
        spacing = np.abs(np.diff(rest[-_NEIGHBOURS:])).max()
        is_heap = years > max(3 * exposure[:-count][-_NEIGHBOURS:].mean(), exposure.sum() / 200)
        if last[-1] == -1 and rest.min() >= 0 and rest.size >= 4:  # as beside a vehicle's age of 0
            return count
        if all(_USUAL_CODE.fullmatch(number_text(number)) for number in last.tolist()):
            if gap > 2 * spacing and (gap > span / 5 or is_heap) and (last[0] or rest.size >= 10):
                return count
        elif rest.size >= 20 and years >= 10:
            tail = abs(rest[-1] - _median(rest, exposure[:-count]))
            if gap > max(span / 2, 3 * tail, 10 * spacing):
                return count
    return 0


def _rated_range(numbers: Floats, exposure: Floats, codes: Floats) -> tuple[float, float]:
    """The range of the sorted numbers, with a margin at each end that stops short of any code."""
    if numbers.size < 2:
        return -np.inf, np.inf
    lowest, highest, step = numbers[0], numbers[-1], np.median(np.diff(numbers))
    median = _median(numbers, exposure)
    span, has_long_tail = highest - lowest, highest - median > 3 * (median - lowest + step)
    low = lowest - max(span / 4, 3 * step)
    high = highest + max(2 * span if has_long_tail else span / 2, 3 * step)
    if lowest >= 0:
        low = max(low, lowest / 3 if lowest > 10 * step else 0)
    digits = 2 - int(np.floor(np.log10(span)))
    low = max([min(round(low, digits), lowest), *(codes[codes < lowest] + lowest) / 2])
    return float(low), float(min([round(high, digits), *codes[codes > highest]]))


def _median(numbers: Floats, weights: Floats) -> float:
    return float(numbers[_quantile_cuts(weights, 2)[0]])


def _quantile_cuts(weights: Floats, count: int) -> Ints:
    """After which values to cut, for `count` groups of about equal weight."""
    # In whole numbers, so that rounding cannot decide a tie. Equal exposures make many.
    whole = count * 10**7
    below = np.rint(np.cumsum(weights)[:-1] / weights.sum() * whole).astype(np.int64)
    midpoints = below[:-1] + below[1:]
    return np.unique(np.searchsorted(midpoints, 2 * np.arange(1, count) * 10**7))


def _band_label(low: float | None, high: float | None) -> str:
    start, end = number_text(low), number_text(high)
    if low is None:
        return "any number" if high is None else f"under {end}"
    return f"{start} and over" if high is None else f"{start} to under {end}"
