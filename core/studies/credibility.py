"""Bühlmann–Straub credibility: the classical rival that the backtest scores the model against."""

import numpy as np

from ..arrays import Floats, Ints
from ..errors import DataError


def buhlmann_straub(units: Ints, claims: Floats, exposure: Floats, n_units: int) -> Floats:
    """The credibility frequency of units 0 to `n_units` − 1, from one row per unit and period.

    A unit without exposure gets the collective mean. So does every unit where their frequencies
    differ no more than chance explains.
    """
    covered = exposure > 0
    if not covered.any():
        raise DataError("Credibility needs at least one period with exposure.")
    units, claims, exposure = units[covered], claims[covered], exposure[covered]
    weight = np.bincount(units, exposure, n_units).astype(np.float64)
    seen = weight > 0
    own = np.bincount(units, claims, n_units) / np.where(seen, weight, 1)
    overall = float(claims.sum() / exposure.sum())

    # With one period a unit its variance cannot be seen; for Poisson claims it is the mean.
    repeats = units.size - seen.sum()
    within = exposure @ (claims / exposure - own[units]) ** 2 / repeats if repeats else overall
    between = _between_variance(own[seen] - overall, weight[seen], float(within))
    if between <= 0:
        return np.full(n_units, overall)
    credibility = np.zeros(n_units)
    credibility[seen] = weight[seen] / (weight[seen] + within / between)
    collective = np.average(own, weights=credibility)
    return credibility * own + (1 - credibility) * collective


def _between_variance(deviations: Floats, weight: Floats, within: float) -> float:
    """The unbiased estimate of the variance of true frequencies, which can come out negative."""
    if weight.size < 2:
        return 0.0
    excess = weight @ deviations**2 - (weight.size - 1) * within
    return float(excess / (weight.sum() - weight @ weight / weight.sum()))
