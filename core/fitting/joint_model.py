"""The joint likelihood's E step, M step and derivatives.

A point is the count model's four coordinates followed by the size model's first three.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats, Ints
from .count_model import CountModel, CountSums, count_score, count_update
from .joint_blocks import LongBlock, ShortBlock
from .likelihood import Slopes, Space
from .size_model import SizeSums, size_score, size_update

_COUNT_ROWS = 1 + len(CountSums._fields)
_ROWS = _COUNT_ROWS + len(SizeSums._fields)
_NUDGE, _CENTRAL_NUDGE = 1e-5, 1e-4
# The Hessian costs seven scores, and over a shorter move it hardly changes.
_SHORT_MOVE = 1e-3


def joint_space(counts: Space, sizes: Space) -> Space:
    return Space(
        names=counts.names + sizes.names[:3],
        basis=np.asarray(block_diag(counts.basis, sizes.basis[:3, :3])),
        lower=np.append(counts.lower, sizes.lower[:3]),
        upper=np.append(counts.upper, sizes.upper[:3]),
        faces=counts.faces | {(j + 4, side): name for (j, side), name in sizes.faces.items()},
    )


@dataclass(frozen=True, eq=False)
class JointModel:
    """`bare` has the units without amounts. A `guide` is a sample that lends its Hessian."""

    space: Space
    bare: CountModel | None
    blocks: list[ShortBlock | LongBlock]
    guide: "JointModel | None" = None
    _recent: deque[tuple[Floats, Floats]] = field(
        default_factory=lambda: deque(maxlen=8), init=False
    )

    def pick(self, rows: Ints) -> Self:
        return self

    def expect(self, x: Floats) -> tuple[Floats, tuple[CountSums, SizeSums]]:
        totals = self._totals(x)
        return totals[0], (CountSums(*totals[1:_COUNT_ROWS]), SizeSums(*totals[_COUNT_ROWS:]))

    def maximise(self, x: Floats, sums: tuple[CountSums, SizeSums]) -> Floats:
        natural = self.space.natural(x)
        updates = count_update(natural[:4], sums[0]), size_update(natural[4:], sums[1])
        moved = self.space.point(np.hstack(updates))
        return np.where(np.isfinite(moved), moved, x)

    def slopes(self, x: Floats) -> Slopes:
        """The score is analytic, and the Hessian is made of its differences."""
        loglik, score = self._score(x)
        if self.guide is not None:
            return Slopes(loglik, score, self.guide.slopes(x).hessian)
        hessians = [self._recall(point) for point in x]
        new = [row for row, hessian in enumerate(hessians) if hessian is None]
        for row, hessian in zip(new, self._differences(x[new], score[new]), strict=True):
            hessians[row] = hessian
            self._recent.append((x[row].copy(), hessian))
        return Slopes(loglik, score, np.array(hessians))

    def central_hessian(self, x: Floats) -> Floats:
        """At one point, to about eight digits. The search's own are good to three."""
        nudges = _CENTRAL_NUDGE * np.eye(x.size)
        above, below = np.split(self._score(np.vstack([x + nudges, x - nudges]))[1], 2)
        change = above - below
        return np.nan_to_num(change + change.T) / (4 * _CENTRAL_NUDGE)

    def _recall(self, x: Floats) -> Floats | None:
        near = (hessian for at, hessian in self._recent if np.abs(at - x).max() < _SHORT_MOVE)
        return next(near, None)

    def _differences(self, x: Floats, score: Floats) -> Floats:
        points, size = x.shape
        if points == 0:
            return np.empty((0, size, size))
        nudged = (x[:, None] + _NUDGE * np.eye(size)).reshape(-1, size)
        change = self._score(nudged)[1].reshape(points, size, size) - score[:, None]
        return np.nan_to_num(change + change.mT) / (2 * _NUDGE)

    def _score(self, x: Floats) -> tuple[Floats, Floats]:
        natural, (loglik, (counts, sizes)) = self.space.natural(x), self.expect(x)
        score = np.hstack([count_score(natural[:4], counts), size_score(natural[4:], sizes)])
        return loglik, score @ self.space.basis

    def _totals(self, x: Floats) -> Floats:
        natural, totals = self.space.natural(x), np.zeros((_ROWS, len(x)))
        try:
            for block in self.blocks:
                totals += block.expect(natural)
        except FloatingPointError:
            # A point at which the quadrature cannot vouch for its value is out of the running.
            if len(x) > 1:
                return np.hstack([self._totals(point[None]) for point in x])
            return np.vstack([[-np.inf], np.ones((_ROWS - 1, 1))])
        if self.bare is not None:
            loglik, sums = self.bare.expect(x[:, :4])
            totals[:_COUNT_ROWS] += [loglik, *sums]
        return totals
