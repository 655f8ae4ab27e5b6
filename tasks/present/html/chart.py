"""A chart's marks, placed in per cent of its frame so that it fits any width with its text intact.

matplotlib takes longer to import than the whole report may take; templates/chart.html draws these.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor, inf, isfinite, log10
from typing import Any

from ....sql.storage.warehouse import Row
from .wording import change, fixed, tick

_MOST_TICKS = 6

Key = tuple[str, str]  # a style, and what it stands for


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    logarithmic: bool = False
    upright: bool = False  # labels that do not fit side by side are turned

    def place(self, value: float) -> float:
        """The value's place in per cent of the axis. Outside the axis it is under 0 or over 100."""
        scale = log10 if self.logarithmic else float
        return 100 * (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))

    def can_place(self, value: float | None) -> bool:
        return value is not None and isfinite(value) and (value > 0 or not self.logarithmic)


def linear(title: str, values: Iterable[float]) -> Axis:
    finite = [value for value in values if isfinite(value)] or [0]
    low, high = min(finite), max(finite)
    if high - low <= 1e-5 * abs(high):
        low, high = (0, 1) if high == 0 else (low - abs(low) / 10, high + abs(high) / 10)
    step = _round_step((high - low) / (_MOST_TICKS - 2))
    steps = range(floor(low / step + 1e-9), ceil(high / step - 1e-9) + 1)
    ticks = [(n * step, tick(n * step)) for n in steps]
    return Axis(title, ticks[0][0], ticks[-1][0], ticks)


def logarithmic(title: str, values: Iterable[float]) -> Axis:
    powers = [log10(value) for value in values if isfinite(value) and value > 0] or [0]
    low = floor(min(powers))
    high = max(ceil(max(powers)), low + 1)
    labelled = range(low, high + 1, ceil((high - low) / _MOST_TICKS))
    ticks = [(10.0**power, tick(10.0**power)) for power in labelled]
    return Axis(title, 10.0**low, 10.0**high, ticks, logarithmic=True)


def slots(title: str, labels: Sequence[str], most: int = _MOST_TICKS, cycle: int = 1) -> Axis:
    """A slot for each label, numbered from 0. Labels are thinned by whole cycles."""
    step = ceil(len(labels) / most)
    step = step if step <= 2 else cycle * ceil(step / cycle)
    return Axis(title, -0.5, len(labels) - 0.5, list(enumerate(labels))[::-step][::-1])


def _round_step(least: float) -> float:
    power = 10.0 ** floor(log10(least))
    return next(power * n for n in (1, 2, 5, 10) if power * n >= least * (1 - 1e-9))


@dataclass(frozen=True)
class Mark:
    shape: str  # band, bar, dot, line or whisker
    style: str
    points: Sequence[tuple[float, float]]  # from the top left corner
    tip: str = ""


@dataclass(frozen=True)
class Frame:
    x: Axis
    y: Axis

    def bar(self, slot: float, value: float, style: str, tip: str) -> Mark:
        return self._mark("bar", style, [(slot - 0.4, value), (slot + 0.4, self.y.low)], tip)

    def dot(self, x: float, y: float, style: str, tip: str = "") -> Mark:
        return self._mark("dot", style, [(x, y)], tip)

    def line(self, points: Iterable[tuple[float, float]], style: str) -> Mark:
        return self._mark("line", style, points, "")

    def band(self, spans: Sequence[tuple[float, float, float]], style: str) -> Mark:
        """The area between a low and a high value at each x."""
        outline = [*((x, low) for x, low, _ in spans), *((x, high) for x, _, high in spans[::-1])]
        return self._mark("band", style, outline, "")

    def guide(self, y: float) -> Mark:
        """A line across the whole frame."""
        return self.line([(self.x.low, y), (self.x.high, y)], "guide")

    def whisker(self, x: float, low: float, high: float, style: str) -> Mark:
        ends = max(low, self.y.low), min(high, self.y.high)
        return self._mark("whisker", style, [(x, end) for end in ends], "")

    def _mark(
        self, shape: str, style: str, points: Iterable[tuple[float, float]], tip: str
    ) -> Mark:
        placed = [
            (round(self.x.place(x), 2), round(100 - self.y.place(y), 2))
            for x, y in points
            if self.x.can_place(x) and self.y.can_place(y)
        ]
        return Mark(shape, style, placed, tip)


@dataclass(frozen=True)
class Chart:
    title: str
    frame: Frame
    marks: Sequence[Mark]
    legend: Sequence[Key] = ()


@dataclass(frozen=True)
class Band:
    """A row of a histogram that is drawn as a table."""

    label: str
    policies: int
    share: float
    length: float  # of its bar, the longest being 1
    side: str  # down, level or up


def relativity_bands(counts: Sequence[Row]) -> list[Band]:
    return _bands(counts, 1, lambda edge: fixed(edge, 2))


def change_bands(counts: Sequence[Row]) -> list[Band]:
    return _bands(counts, 0, lambda edge: change(edge, 0))


def _bands(counts: Sequence[Row], neutral: float, show: Callable[[float], str]) -> list[Band]:
    """`counts` has the `policies` `up_to` each edge. Empty bands at either end are left out."""
    policies, bands = [row["policies"] for row in counts], list[Band]()
    edges = pairwise([-inf, *(row["up_to"] for row in counts)])
    for (low, high), count in zip(edges, policies, strict=True):
        label = f"over {show(low)}" if high == inf else f"{show(low)} to {show(high)}"
        if low == -inf:
            label = f"{show(high)} or lower"
        side = "down" if high <= neutral else "up" if low >= neutral else "level"
        bands.append(Band(label, count, count / sum(policies), count / max(policies), side))
    filled = [place for place, count in enumerate(policies) if count]
    return bands[filled[0] : filled[-1] + 1]


def by(rows: Iterable[Row], column: str) -> defaultdict[Any, list[Row]]:
    """Groups rows. Unlike Jinja's `groupby`, it keeps their order and tells "a" from "A"."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups


def naturally(rows: Iterable[Row], column: str) -> list[Row]:
    return sorted(rows, key=lambda row: natural_order(row[column]))


def natural_order(label: str) -> str:
    """A key for sorting that puts "class 2" before "class 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label)
