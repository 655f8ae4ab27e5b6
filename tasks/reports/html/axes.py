"""Axes: where a value falls, and which values are labelled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, isfinite, log10

from .figures import tick

_MOST_TICKS = 6


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    logarithmic: bool = False

    def place(self, value: float) -> float:
        """In per cent of the axis's length; beyond its ends for a value that is."""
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
