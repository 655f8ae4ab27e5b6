"""The law of a unit's claim count, and what its count says about its intensity."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, expit, gammainc, gammaincinv, gammaln, ndtri, xlogy

from ..arrays import Floats, Ints
from .params import CountParams
from .special import Reals, log_rising, log_weights

_TABLE_SIZE = 1024
_MOST_STEPS = 60
# A step taken from this close lands about a thousand times closer.
_NEAR = 1e-6
_TINY = 1e-300


def log_pmf(params: CountParams, claims: ArrayLike, exposure: ArrayLike) -> Floats:
    """Log-probability of each unit's claim count."""
    return np.logaddexp(*log_branches(params, claims, exposure))


def probability_above(params: CountParams, claims: ArrayLike, exposure: ArrayLike) -> Floats:
    """Probability that each unit has more than this many claims."""
    n, t = _floats(claims), _floats(exposure)
    credibility = t / (params.beta + t)
    dormant = betainc(n + 1, params.alpha1, credibility)
    if params.p == 1:
        return dormant
    active = betainc(n + 1, params.alpha1 + params.alpha2, credibility)
    return params.p * dormant + (1 - params.p) * active


def probability_active(params: CountParams, claims: ArrayLike, exposure: ArrayLike) -> Floats:
    """Posterior probability that each unit's unforeseeable stream is active.

    Parameters
    ----------
    params
        The law of counts.
    claims, exposure
        Each unit's number of claims, and its years of cover.

    Returns
    -------
    ndarray
        A probability for each unit.
    """
    return expit(log_odds_active(params, claims, exposure))


def expected_frequency(params: CountParams, claims: ArrayLike, exposure: ArrayLike) -> Floats:
    """Posterior mean of each unit's claims per year of cover.

    Parameters
    ----------
    params
        The law of counts.
    claims, exposure
        Each unit's number of claims, and its years of cover.

    Returns
    -------
    ndarray
        A frequency for each unit.
    """
    active = probability_active(params, claims, exposure)
    shape = _floats(claims) + params.alpha1 + active * params.alpha2
    return shape / (params.beta + _floats(exposure))


def frequency_interval(
    params: CountParams,
    claims: ArrayLike,
    exposure: ArrayLike,
    p_active: ArrayLike,
    level: float = 0.95,
) -> tuple[Floats, Floats]:
    """Equal-tailed credible interval of each unit's claims per year of cover.

    Parameters
    ----------
    params
        The law of counts.
    claims, exposure
        Each unit's number of claims, and its years of cover.
    p_active
        The probability that each unit's stream is active, as from `probability_active`.
    level
        The posterior probability that the interval holds.

    Returns
    -------
    tuple[ndarray, ndarray]
        Each unit's lower end, and its upper end.
    """
    n, t, active = np.broadcast_arrays(_floats(claims), _floats(exposure), _floats(p_active))
    tails = (1 - level) / 2, (1 + level) / 2
    low, high = gamma_mixture_quantiles(n + params.alpha1, params.alpha2, active, tails)
    return low / (params.beta + t), high / (params.beta + t)


def log_odds_active(params: CountParams, claims: ArrayLike, exposure: ArrayLike) -> Floats:
    """Posterior log-odds of an active stream against a dormant one."""
    dormant, active = _log_branch_kernels(params, _floats(claims), _floats(exposure))
    return active - dormant


def log_branches(
    params: CountParams, claims: ArrayLike, exposure: ArrayLike
) -> tuple[Floats, Floats]:
    """Log-probability of the count and a dormant stream, and of the count and an active one."""
    n, t = _floats(claims), _floats(exposure)
    dormant, active = _log_branch_kernels(params, n, t)
    shared = xlogy(n, t / (params.beta + t)) - gammaln(n + 1)
    return dormant + shared, active + shared


def _log_branch_kernels(params: CountParams, n: Floats, t: Floats) -> tuple[Floats, Floats]:
    """The factors in which the two branches differ; finite even for claims without exposure."""
    log_dormant, log_active = log_weights(params.p)
    decay = np.log1p(t / params.beta)
    both = params.alpha1 + params.alpha2
    return (
        log_dormant + _tabulated_log_rising(params.alpha1, n) - params.alpha1 * decay,
        log_active + _tabulated_log_rising(both, n) - both * decay,
    )


def _tabulated_log_rising(shape: Reals, n: Floats) -> Floats:
    """`log_rising` from a table, since a large book has few distinct counts."""
    whole = n.astype(np.int64)
    if np.ndim(shape):  # each unit has its own, but most have no claim
        shapes, n = np.broadcast_arrays(shape, n)
        found = np.zeros(n.shape)
        found[n != 0] = log_rising(shapes[n != 0], n[n != 0])
        return found
    if n.size == 0 or whole.min() < 0 or whole.max() > n.size or (whole != n).any():
        return log_rising(shape, n)
    return log_rising(shape, np.arange(whole.max() + 1.0))[whole]


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


# Quantiles of the posterior intensity, which is a mixture of two gamma laws


def gamma_mixture_quantiles(
    shapes: Floats, extra: Reals, weights: Floats, levels: Sequence[float]
) -> list[Floats]:
    """Where (1 - weight) Gamma(shape) + weight Gamma(shape + extra) reaches each level.

    Units with one history are solved once. No unit's result depends on the others.
    """
    own_extra = [extra] if isinstance(extra, np.ndarray) else []
    columns = np.broadcast_arrays(shapes, weights, *own_extra)
    (shapes, weights, *own_extra), place = _distinct_rows([column.ravel() for column in columns])
    found = (
        _own_quantiles(shapes, weights, own_extra[0], level)
        if own_extra
        else _shared_quantiles(shapes, weights, float(extra), level)
        for level in levels
    )
    return [quantiles[place].reshape(columns[0].shape) for quantiles in found]


def _distinct_rows(columns: list[Floats]) -> tuple[list[Floats], Ints]:
    """The rows without most of their repeats, and each row's place among them."""
    order = np.argsort(columns[0] + columns[1])  # several times quicker than sorting by each
    columns = [column[order] for column in columns]
    new = np.ones(order.size, dtype=np.bool_)
    new[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    place = np.empty(order.size, dtype=np.int64)
    place[order] = np.cumsum(new) - 1
    return [column[new] for column in columns], place


def _shared_quantiles(shapes: Floats, weights: Floats, extra: float, level: float) -> Floats:
    """The quantiles of units that share their prior, so that each count has one shape."""
    quantiles = np.empty(shapes.shape)
    for shape in np.unique(shapes):
        alike = shapes == shape
        quantiles[alike] = _tabled_quantiles(float(shape), extra, weights[alike], level)
    return quantiles


def _tabled_quantiles(shape: float, extra: float, weights: Floats, level: float) -> Floats:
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


def _excess_and_gap(
    shape: float, extra: float, log_x: Floats, level: float
) -> tuple[Floats, Floats]:
    """The mixture's distribution function less `level` is excess - weight * gap."""
    x = np.exp(log_x)
    first = gammainc(shape, x)
    return first - level, first - gammainc(shape + extra, x)


def _false_position(bracket: Floats, excess: Floats) -> Floats:
    share = -excess[0] / np.maximum(excess[1] - excess[0], _TINY)
    return bracket[0] + share.clip(0, 1) * (bracket[1] - bracket[0])


def _own_quantiles(shapes: Floats, weights: Floats, extra: Floats, level: float) -> Floats:
    """The quantiles of units with priors of their own: Halley's method on ln x, in a bracket."""
    both = np.array([shapes, shapes + extra])
    log_gammas, shares = gammaln(both), np.array([1 - weights, weights])
    # The distribution function is below x^a / Γ(a + 1). Chebyshev's inequality gives the other end.
    low = np.maximum((np.log(level * shapes) + log_gammas[0]) / shapes, np.log(_TINY))
    high = np.log(both[1] + (np.sqrt(both[1]) + 1) / np.sqrt(1 - level))
    roots = np.log(_rough_quantiles(shapes, weights, extra, level)).clip(low, high)
    open_ = np.arange(weights.size)
    for _ in range(_MOST_STEPS):
        at, shape, share = roots[open_], both[:, open_], shares[:, open_]
        x = np.exp(at)
        miss = (share * gammainc(shape, x)).sum(axis=0) - level
        below, above = np.where(miss > 0, low[open_], at), np.where(miss > 0, at, high[open_])
        slopes = share * np.exp(shape * at - x - log_gammas[:, open_])
        slope = slopes.sum(axis=0) + _TINY
        newton = (-miss / slope).clip(-1e3, 1e3)
        bend = (slopes * (shape - x)).sum(axis=0) / slope
        step = newton / np.maximum(1 + newton * bend / 2, 0.5)
        # Far out in a tail the steps would crawl.
        inside = (at + step >= below) & (at + step <= above) & (np.abs(newton * bend) < 4)
        roots[open_] = np.where(inside, at + step, (below + above) / 2)
        low[open_], high[open_] = below, above
        landed = inside & (newton**2 * (1 + shape[1] + bend**2) < _NEAR)
        open_ = open_[~landed & (above - below > _NEAR**2)]
        if open_.size == 0:
            break
    return np.exp(roots)


def _rough_quantiles(shapes: Floats, weights: Floats, extra: Floats, level: float) -> Floats:
    """Wilson and Hilferty's quantiles of the gamma law with the mixture's mean and variance."""
    mean = shapes + weights * extra
    spread = (mean + weights * (1 - weights) * extra**2) / (9 * mean**2)
    root = 1 - spread + ndtri(level) * np.sqrt(spread)
    return np.maximum(mean * root * root * root, _TINY)
