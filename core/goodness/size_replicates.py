"""A size law as a few dozen cells, from which samples of any size are drawn and refitted."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from ..arrays import Floats
from ..fitting.cells import SizeCells
from ..fitting.likelihood import Starts
from ..fitting.search import climb_each
from ..fitting.size_fit import size_point
from ..fitting.size_model import SizeModel, size_space
from ..fitting.size_starts import one_stream_start, two_stream_starts
from ..model.params import SizeParams
from ..model.sizes import quantile, survival

_BODY_CELLS = 32
_TAIL_RATIO = 2.2
# The outermost cells expect this many claims, so that replicates have extreme amounts too.
_RAREST = 0.003
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_STEPS = 25


@dataclass(frozen=True, eq=False)
class GriddedLaw:
    """Two Gauss nodes in each cell share its probability, and one at the limit has the rest.

    `edges` are the cells' upper ends; without a limit the last cell has none.
    """

    params: SizeParams
    claims: int
    edges: Floats
    nodes: SizeCells

    @classmethod
    def of(cls, params: SizeParams, claims: int, limit: float | None) -> Self:
        censored = 0.0 if limit is None else float(survival(params, limit))
        levels = _levels(claims) * (1 - censored)
        widths = np.diff(levels)
        inside = (levels[:-1, None] + widths[:, None] * _GAUSS).ravel()
        nodes = _amounts(params, inside), np.ones(inside.size), np.repeat(widths / 2, 2)
        edges = _amounts(params, levels[1:-1])
        if limit is not None and censored * claims > 1e-6:
            nodes = map(np.append, nodes, (limit, 0.0, censored))
            edges = np.append(edges, limit)
        return cls(params, claims, edges, SizeCells(*nodes))

    def draw(self, generators: list[Generator]) -> Floats:
        """A row for each generator, with the number of claims at each node."""
        chances = self.nodes.weights / self.nodes.weights.sum()
        return np.array([rng.multinomial(self.claims, chances) for rng in generators], dtype=float)

    def above(self, samples: Floats) -> Floats:
        """How many claims of each sample lie above each edge, or at the limit."""
        return self.claims - np.cumsum(samples, axis=1)[:, 1::2][:, : self.edges.size]

    def refit(
        self, samples: Floats, nu: float | None, splits: list[tuple[float, int]], odd: int
    ) -> tuple[list[SizeParams], Floats]:
        """Each sample's best parameters, and twice their gain over one stream."""
        y, exact, _ = self.nodes
        space = size_space(y.min(), y.max(), censored=not exact[-1])
        starts = []
        for weights in samples:
            cells = SizeCells(y, exact, weights)
            starts.append(one_stream_start(cells, space))
            starts += [] if nu == 1 else [self._starts(cells, nu, splits, odd)]
        points = Starts.join(*starts)
        each = len(points.x) // len(samples)
        model = SizeModel(space, SizeCells(y, exact, np.repeat(samples, each, axis=0)))
        x, loglik = climb_each(model, points, _STEPS)
        loglik = loglik.reshape(-1, each)
        best = np.nanargmax(loglik, axis=1) + each * np.arange(len(samples))
        natural = space.natural(x[best])[:, :, 0]
        columns = *np.exp(natural[:3]), expit(natural[3])
        params = [SizeParams(*row) for row in zip(*columns, strict=True)]
        return params, 2 * (loglik.flat[best] - loglik[:, 0])

    def _starts(
        self, cells: SizeCells, nu: float | None, splits: list[tuple[float, int]], odd: int
    ) -> Starts:
        given = [size_point(self.params, 1.0)] if self.params.nu < 1 else []
        starts = Starts.join(two_stream_starts(cells, splits, odd), *given)
        if nu is None:
            return starts
        starts.x[:, 3] = np.clip(logit(nu), -700, 700)
        return starts.pin([3])


def _levels(claims: int) -> Floats:
    """Probabilities from 0 to 1: even steps in the body, geometric ones in the tails."""
    steps = np.log(claims / _BODY_CELLS / _RAREST) / np.log(_TAIL_RATIO)
    tail = _TAIL_RATIO ** -np.arange(np.ceil(steps), 0, -1) / _BODY_CELLS
    body = np.arange(1, _BODY_CELLS) / _BODY_CELLS
    return np.concatenate([[0], tail, body, 1 - tail[::-1], [1]])


def _amounts(params: SizeParams, levels: Floats) -> Floats:
    return quantile(params, levels).clip(1e-60, 1e60)
