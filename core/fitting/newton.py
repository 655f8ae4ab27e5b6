"""Newton's method in a box, with a trust region, for many points at once."""

import numpy as np

from ..arrays import Flags, Floats
from .likelihood import TINY, Derivatives, Likelihood, ParameterSpace, Starts

_WIDEST = 2.0
_NARROWEST = 1e-12
_NEAR_BOUNDARY = 0.05
_NEXT_TO_NOTHING = 1e-4
_FAIR_CHANCE, _PATIENCE = 15, 20


def run_newton(
    model: Likelihood,
    starts: Starts,
    gain: float,
    steps: int,
    *,
    race: bool = False,
    idle: int = 1000,
) -> tuple[Starts, Derivatives]:
    """Climb until a full step promises less than `gain`; return the points and their slopes.

    In a `race`, points that crawl along a ridge too slowly to overtake the leader give up.
    After `idle` steps that promise next to nothing the trust region closes, which ends the walk
    along a flat ridge and leaves the other directions to settle.
    """
    space, pinned = model.space, starts.pinned
    x = space.confine(starts.x, starts.x, pinned)
    at, radius, rows = model.derivatives(x), np.ones(len(x)), np.arange(len(x))
    spare, last = np.full(len(x), idle), np.zeros(len(x))
    for taken in range(steps):
        here = Derivatives(*(values[rows] for values in at))
        step, promise = _step(here, space.held(x[rows], here.score, pinned[rows]), radius[rows])
        going = (promise > gain) & (radius[rows] > _NARROWEST)
        if race and taken >= _FAIR_CHANCE:
            going &= here.loglik + _PATIENCE * promise >= at.loglik.max()
        rows, step, promise = rows[going], step[going], promise[going]
        if rows.size == 0:
            break
        # On the way back from a face, the promise is tiny but grows at every step.
        spare[rows] -= (promise < _NEXT_TO_NOTHING) & (promise < 2 * last[rows])
        last[rows] = promise
        jumps = (
            _jumps(space, step) & ((promise < _NEAR_BOUNDARY) & (radius[rows] >= _WIDEST))[:, None]
        )
        trial = space.confine(x[rows] + np.where(jumps, 1e3 * step, step), x[rows], pinned[rows])
        there = model.pick(rows).derivatives(trial)
        overshot = (jumps & (there.score * step < 0)).any(axis=1)
        better = _no_lower(space, there, at.loglik[rows]) & ~overshot
        shrunk = np.minimum(radius[rows], np.abs(step).max(axis=1)) / 4
        widest = _WIDEST * 0.01 ** np.maximum(-spare[rows], 0)
        radius[rows] = np.minimum(np.where(better, 2 * radius[rows], shrunk), widest)
        for kept, new in zip((x, *at), (trial, *there), strict=True):
            kept[rows[better]] = new[better]
    return Starts(x, pinned), at


def _step(at: Derivatives, held: Flags, radius: Floats) -> tuple[Floats, Floats]:
    """The step, and twice the gain that it would bring if it were not cut to the radius.

    Each principal direction is climbed on its own, so that a flat or convex one neither
    reverses nor shortens the step in the others.
    """
    free = ~held
    information = np.where(free[:, :, None] & free[:, None, :], -at.hessian, np.eye(free.shape[1]))
    curvature, directions = np.linalg.eigh(information)
    slope = np.vecdot(directions.mT, (at.score * free)[:, None, :])
    move = slope / (np.abs(curvature) + TINY)
    promise = np.vecdot(slope, move.clip(-_WIDEST, _WIDEST))
    move = move.clip(-radius[:, None], radius[:, None])
    return np.vecdot(directions, move[:, None, :]) * free, promise


def _jumps(space: ParameterSpace, step: Floats) -> Flags:
    """Coordinates bound for a face. The likelihood nears its limit like exp(-x), on which
    Newton's step is always 1, so walking there would take twenty of them."""
    jumps = np.zeros(step.shape, dtype=np.bool_)
    for coordinate, side in space.boundaries:
        jumps[:, coordinate] |= np.abs(side * step[:, coordinate] - 1) < 0.1
    return jumps


def _no_lower(space: ParameterSpace, there: Derivatives, loglik: Floats) -> Flags:
    """The last steps gain less than rounding can hide, and only the score still guides them."""
    finite = np.isfinite(there.hessian).all(axis=(1, 2)) & np.isfinite(there.score).all(axis=1)
    return finite & (there.loglik >= loglik - space.rounding(loglik))
