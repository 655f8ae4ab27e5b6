"""Quantiles of a mixture of two gamma laws of rate one, for a whole book at once."""

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from ..arrays import Floats
from .special import Reals

_TABLE_SIZE = 1024
_MOST_STEPS = 60
# A step taken from this close lands about a thousand times closer.
_NEAR = 1e-6
_TINY = 1e-300


def gamma_mixture_quantile(shapes: Floats, extra: Reals, weights: Floats, level: float) -> Floats:
    """Where (1 - weight) Gamma(shape) + weight Gamma(shape + extra) reaches `level`."""
    if isinstance(extra, np.ndarray):
        return _own_quantiles(shapes, extra, weights, level)
    quantiles = np.empty(shapes.shape)
    for shape in np.unique(shapes):
        alike = shapes == shape
        quantiles[alike] = _quantiles(float(shape), extra, weights[alike], level)
    return quantiles


def _quantiles(shape: float, extra: float, weights: Floats, level: float) -> Floats:
    """Bracket every root in one shared table, then close in by false position."""
    ends = np.maximum(gammaincinv([shape, shape + extra], level), _TINY)
    if ends[1] <= ends[0]:
        return np.full(weights.shape, ends[0])
    grid = np.linspace(np.log(ends[0]), np.log(ends[1]), _TABLE_SIZE)
    first, gap = _excess_and_gap(shape, extra, grid, level)
    weight_at = np.maximum.accumulate(first / np.maximum(gap, _TINY))
    above = np.searchsorted(weight_at, weights).clip(1, _TABLE_SIZE - 1)
    sides = np.stack([above - 1, above])
    bracket, excess = grid[sides], first[sides] - weights * gap[sides]

    roots = _false_position(bracket, excess)
    open_ = np.arange(weights.size)
    for _ in range(_MOST_STEPS):
        first, gap = _excess_and_gap(shape, extra, roots[open_], level)
        miss = first - weights[open_] * gap
        side = (miss > 0).astype(np.int64)
        bracket[side, open_], excess[side, open_] = roots[open_], miss
        roots[open_] = _false_position(bracket[:, open_], excess[:, open_])
        open_ = open_[np.abs(miss) > _NEAR]
        if open_.size == 0:
            break
    return np.exp(roots)


def _own_quantiles(shapes: Floats, extra: Floats, weights: Floats, level: float) -> Floats:
    """Where no two units share their shapes: Newton's method on ln x, kept within a bracket."""
    low = np.log(np.maximum(gammaincinv(shapes, level), _TINY))
    roots, open_ = low.copy(), np.flatnonzero(weights * extra > 0)
    both = shapes + extra
    high = np.log(both + (np.sqrt(both) + 1) / np.sqrt(1 - level))  # by Chebyshev's inequality
    for _ in range(_MOST_STEPS):
        if open_.size == 0:
            break
        at, weight = roots[open_], weights[open_]
        first, gap = _excess_and_gap(shapes[open_], extra[open_], at, level)
        miss = first - weight * gap
        low[open_], high[open_] = np.where(miss > 0, [low[open_], at], [at, high[open_]])
        slope = sum(
            share * np.exp(shape * at - np.exp(at) - gammaln(shape))
            for share, shape in ((1 - weight, shapes[open_]), (weight, both[open_]))
        )
        ahead = at - miss / (slope + _TINY)
        inside = (ahead >= low[open_]) & (ahead <= high[open_])
        roots[open_] = np.where(inside, ahead, (low[open_] + high[open_]) / 2)
        open_ = open_[np.abs(roots[open_] - at) > _NEAR]
    return np.exp(roots)


def _excess_and_gap(
    shape: Reals, extra: Reals, log_x: Floats, level: float
) -> tuple[Floats, Floats]:
    """The mixture's distribution function less `level` is excess - weight * gap."""
    x = np.exp(log_x)
    first = gammainc(shape, x)
    return first - level, first - gammainc(shape + extra, x)


def _false_position(bracket: Floats, excess: Floats) -> Floats:
    share = -excess[0] / np.maximum(excess[1] - excess[0], _TINY)
    return bracket[0] + share.clip(0, 1) * (bracket[1] - bracket[0])
