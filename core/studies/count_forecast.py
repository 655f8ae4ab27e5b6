"""How many claims a period may bring, learnt from the book's own earlier periods.

The log of actual over expected claims is a level, plus a slow drift, a season, the period's own
swing and Poisson noise. Nobody knows how large drift, season and swing are, so the forecast
averages over a grid of sizes by their posterior weight. A short history leans on the priors.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, softmax

from ..arrays import Floats
from ..periods import YEAR, Period

Observation = tuple[Period, float, float]  # a period, its actual and its expected claims

MOST_PERIODS = 24  # older ones say little about a level that drifts

# Medians of lognormal priors on three standard deviations; the drift's is over a year.
_SWING, _SEASON, _DRIFT = 0.03, 0.03, 0.015
# Their logarithms' distances from those medians. The data pins the swing down most closely.
_GRID = np.arange(-2.4, 3.3, 0.4), np.arange(-2.0, 3.5), np.arange(-2.0, 3.5)
# An exceptional period, such as an outbreak, has this prior chance and this further variance.
_EXCEPTION_CHANCE, _EXCEPTION_VARIANCE = 0.03, 0.25
_DOUBLINGS = 60


@dataclass(frozen=True, eq=False)
class Forecast:
    """A mixture of Poisson counts, each with this mean and variance of its log-intensity."""

    weight: Floats
    log_mean: Floats
    log_variance: Floats

    def cdf(self, claims: int) -> float:
        # A gamma intensity with the lognormal's moments gives a count law in closed form.
        shape = 1 / np.expm1(self.log_variance)
        mean = np.exp(self.log_mean + self.log_variance / 2)
        return float(self.weight @ betainc(shape, claims + 1, shape / (shape + mean)))

    def quantile(self, probability: float) -> int:
        most = next(
            (2**n for n in range(_DOUBLINGS) if self.cdf(2**n) >= probability), 2**_DOUBLINGS
        )
        return bisect_left(range(most), probability, key=self.cdf)


def forecast_claims(
    period: Period, expected: float, history: Sequence[Observation], share_variance: float = 0.0
) -> Forecast:
    """The predictive law of a period's claims. The history needs some claims.

    `share_variance` is that of the log of the share of them that should be known so far.
    """
    periods = [row[0] for row in history]
    actual, earlier = np.array([row[1:] for row in history], dtype=np.float64).T
    level = actual.sum() / earlier.sum()
    # Half a claim keeps an empty period finite and takes most of the bias out of the logarithm.
    deviation = np.log((actual + 0.5) / (level * earlier + 0.5))
    poisson = 1 / (level * earlier + 0.5)
    log_prior, covariance = _covariances([*periods, period])
    readings = _readings(deviation, poisson, log_prior, covariance)
    log_weight, mean, variance = np.concatenate(list(readings), axis=1)
    weight = softmax(log_weight)
    kept = weight > 1e-9
    log_mean = np.log(level * expected) + mean
    return Forecast(
        weight[kept] / weight[kept].sum(), log_mean[kept], variance[kept] + share_variance
    )


def _covariances(periods: Sequence[Period]) -> tuple[Floats, Floats]:
    """For each point of the grid, its log prior and the covariance of the log-intensities."""
    month = np.array([period.month_numbers[0] for period in periods])
    age = (month[-1] - month) / YEAR
    same_season = (month[:, None] - month) % YEAR == 0
    shapes = np.stack([np.eye(month.size), same_season, np.minimum.outer(age, age)])
    steps = np.stack(np.meshgrid(*_GRID), axis=-1).reshape(-1, 3)
    variances = (np.array([_SWING, _SEASON, _DRIFT]) * np.exp(steps)) ** 2
    unknown_level = 1.0
    return -(steps**2).sum(axis=1) / 2, unknown_level + np.tensordot(variances, shapes, 1)


def _readings(
    deviation: Floats, poisson: Floats, log_prior: Floats, covariance: Floats
) -> Iterator[Floats]:
    """Log weight, mean and variance of the forecast with no exceptional period, then one more
    at a time. Without this, one outbreak would widen every later interval."""
    past, cross, own = covariance[:, :-1, :-1], covariance[:, :-1, -1], covariance[:, -1, -1]
    exceptional = np.zeros(deviation.size, dtype=np.bool_)
    for count in range(deviation.size // 4 + 1):
        noisy = past + np.diag(poisson + _EXCEPTION_VARIANCE * exceptional)
        precision = np.linalg.inv(noisy)
        pull = precision @ deviation
        log_weight = log_prior - (pull @ deviation + np.linalg.slogdet(noisy).logabsdet) / 2
        log_weight += count * np.log(_EXCEPTION_CHANCE / (1 - _EXCEPTION_CHANCE))
        explained = np.einsum("gi,gij,gj->g", cross, precision, cross)
        yield np.stack([log_weight, (cross * pull).sum(axis=1), own - explained])
        # Each period's squared error, in standard deviations, when predicted from the others.
        surprise = softmax(log_weight) @ (pull**2 / np.einsum("gii->gi", precision))
        exceptional[np.argmax(np.where(exceptional, -1, surprise))] = True
