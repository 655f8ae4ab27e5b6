"""The law of a claim's size, and what a unit's amounts say about its next one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, exprel

from ..arrays import Floats
from .histories import Histories
from .params import SizeParams
from .special import Reals, log_rising, log_weights

_LOG_LARGEST = 700.0
_BISECTIONS = 64


@dataclass(frozen=True, eq=False)
class Severity:
    """What each unit's amounts say about its next claim."""

    omega: Floats  # the posterior probability that its claims follow the historical law
    mean: Floats  # which may be infinite


def censor(amounts: ArrayLike, limit: float | None) -> tuple[Floats, Floats]:
    """Amounts capped at the limit, and 1 for each that is below it and so seen exactly."""
    y = np.asarray(amounts, dtype=np.float64)
    cap = np.inf if limit is None else limit
    return np.minimum(y, cap), (y < cap).astype(np.float64)


def log_exponential(mu: Reals, y: Floats, exact: Reals) -> Floats:
    """The historical log-density where `exact` is 1, and log-survival where it is 0."""
    return exact * np.log(mu) - mu * y


def log_lomax(delta: Reals, sigma: Reals, y: Floats, exact: Reals) -> Floats:
    """The unforeseeable log-density where `exact` is 1, and log-survival where it is 0."""
    return exact * np.log(delta / sigma) - (delta + exact) * np.log1p(y / sigma)


def log_density(params: SizeParams, amounts: ArrayLike, limit: float | None = None) -> Floats:
    """Log-likelihood of each amount; one at or above the limit is censored there."""
    return _log_mixture(params, *censor(amounts, limit))


def survival(params: SizeParams, amounts: ArrayLike) -> Floats:
    """Probability that a claim exceeds each amount."""
    return np.exp(log_survival(params, amounts))


def log_survival(params: SizeParams, amounts: ArrayLike) -> Floats:
    return _log_mixture(params, np.asarray(amounts, dtype=np.float64), 0.0)


def quantile(params: SizeParams, probabilities: ArrayLike) -> Floats:
    """The amount that a claim stays below with each probability."""
    level = np.asarray(probabilities, dtype=np.float64)
    inside = (level > 0) & (level < 1)
    hazard = -np.log1p(-np.where(inside, level, 0.5))
    # The mixture's quantile lies between those of its components.
    exponential = np.log(hazard / params.mu)
    lomax = np.log(params.sigma) + np.log(np.expm1(np.minimum(hazard / params.delta, _LOG_LARGEST)))
    low, high = np.minimum(exponential, lomax), np.maximum(exponential, lomax)
    with np.errstate(over="ignore"):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = -_log_mixture(params, np.exp(middle), 0.0) < hazard
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.select([inside, level == 0, level == 1], [np.exp(high), 0.0, np.inf], np.nan)


def stream_means(params: SizeParams, limit: float | None = None) -> tuple[float, float]:
    """Mean historical and mean unforeseeable claim, up to the limit. The second may be infinite."""
    historical = 1 / params.mu if limit is None else -np.expm1(-params.mu * limit) / params.mu
    return float(historical), float(_lomax_mean(params.delta, params.sigma, limit))


def mean_claim(params: SizeParams, limit: float | None = None) -> float:
    """Mean claim of the portfolio, up to the limit."""
    historical, unforeseeable = stream_means(params, limit)
    if params.nu == 1:
        return historical
    return params.nu * historical + (1 - params.nu) * unforeseeable


def posterior_severity(
    params: SizeParams, histories: Histories, limit: float | None = None
) -> Severity:
    """Expected next claim of each unit, when all of a unit's claims share one exponential rate."""
    y, exact = censor(histories.amounts, limit)
    m, total = histories.total(exact), histories.total(y)
    log_historical, log_unforeseeable = log_weights(params.nu)
    log_phi = (
        (log_unforeseeable - log_historical)
        + log_rising(params.delta, m)
        - m * np.log(params.sigma)
        - (params.delta + m) * np.log1p(total / params.sigma)
        - log_exponential(params.mu, total, m)
    )
    omega = expit(-log_phi)
    historical = omega * stream_means(params, limit)[0]
    tail_mean = _lomax_mean(params.delta + m, params.sigma + total, limit)
    unforeseeable = weighted_mean(expit(log_phi), tail_mean, possible=params.nu < 1)
    return Severity(omega, historical + unforeseeable)


def weighted_mean(weight: Floats, mean: Reals, *, possible: bool) -> Floats:
    """weight * mean. An infinite mean stays infinite if it can occur, however small its weight."""
    if not possible:
        return np.zeros_like(weight)
    return np.where(np.isinf(mean), 1.0, weight) * mean


def _log_mixture(params: SizeParams, y: Floats, exact: Reals) -> Floats:
    log_historical, log_unforeseeable = log_weights(params.nu)
    return np.logaddexp(
        log_historical + log_exponential(params.mu, y, exact),
        log_unforeseeable + log_lomax(params.delta, params.sigma, y, exact),
    )


def _lomax_mean(delta: Reals, sigma: Reals, limit: float | None) -> Floats:
    if limit is None:
        with np.errstate(divide="ignore"):
            return sigma / np.maximum(delta - 1, 0.0)
    span = np.log1p(limit / sigma)
    return sigma * span * exprel((1 - delta) * span)
