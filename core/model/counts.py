"""The law of a unit's claim count, and what its count says about its intensity."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, expit, gammaln, xlogy

from ..arrays import Floats
from .gamma_mixture import gamma_mixture_quantiles
from .params import CountParams
from .special import Reals, log_rising, log_weights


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
    """A large book has few distinct counts, so look them up."""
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
