"""How many policies fall in each band of relativity, or of change in premium."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any

from .wording import change, fixed

LEVELS = (0.0, 0.01, 0.05, 0.5, 0.95, 0.99, 1.0)
RELATIVITY_EDGES = (0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
CHANGE_EDGES = (-0.5, -0.25, -0.1, -0.05, -0.01, 0.01, 0.05, 0.1, 0.25, 0.5, 1.0)


@dataclass(frozen=True)
class Band:
    label: str
    policies: int
    share: float
    length: float  # of its bar, the longest being 1
    side: str  # down, level or up


def relativity_bands(counts: Iterable[tuple[float, int]]) -> list[Band]:
    return _bands(dict(counts), RELATIVITY_EDGES, 1, lambda edge: fixed(edge, 2))


def change_bands(counts: Iterable[tuple[float, int]]) -> list[Band]:
    return _bands(dict(counts), CHANGE_EDGES, 0, lambda edge: change(edge, 0))


def indicated_bands(bands: Sequence[Mapping[str, Any]]) -> list[Band]:
    return change_bands((band["up_to"], band["policies"]) for band in bands)


def _bands(
    counts: Mapping[float, int], edges: Sequence[float], level: float, show: Callable[[float], str]
) -> list[Band]:
    """`counts` are keyed by each band's upper edge. Empty bands at either end are left out."""
    spans = [(low, high, counts.get(high, 0)) for low, high in pairwise((-inf, *edges, inf))]
    filled = [place for place, (_, _, count) in enumerate(spans) if count]
    total, most = sum(counts.values()), max(counts.values())
    return [
        Band(_label(low, high, show), count, count / total, count / most, _side(low, high, level))
        for low, high, count in spans[filled[0] : filled[-1] + 1]
    ]


def _label(low: float, high: float, show: Callable[[float], str]) -> str:
    if low == -inf:
        return f"{show(high)} or lower"
    return f"over {show(low)}" if high == inf else f"{show(low)} to {show(high)}"


def _side(low: float, high: float, level: float) -> str:
    return "down" if high <= level else "up" if low >= level else "level"
