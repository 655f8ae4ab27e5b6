"""A chart's marks, placed in per cent of its frame so that it fits any width with its text intact.

matplotlib takes longer to import than the whole report may take; templates/chart.html draws these.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .axes import Axis

Key = tuple[str, str]  # a style, and what it stands for


@dataclass(frozen=True)
class Mark:
    shape: str  # bar, dot, line or whisker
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
