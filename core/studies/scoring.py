"""How well predictions met what happened."""

import numpy as np
from scipy.special import kl_div, stdtrit

from ..arrays import Floats, Ints
from ..errors import DataError

_TIE = 1e-12  # rates this close differ only by the rounding of (rate × exposure) ÷ exposure


def poisson_deviance(observed: Floats, expected: Floats) -> Floats:
    """Each unit's 2·(n·ln(n/e) − n + e): infinite for a claim that was held impossible."""
    return 2 * kl_div(observed, expected)


def squared_error(observed: Floats, expected: Floats) -> Floats:
    """Each unit's squared error."""
    return np.square(np.subtract(observed, expected, dtype=np.float64))


def gini(observed: Floats, expected: Floats, exposure: Floats) -> float:
    """Twice the area between the diagonal and the ordered Lorenz curve.

    The curve plots the share of claims against the share of exposure, from the lowest predicted
    rate up. Units with one rate form one straight piece, so a flat rate scores 0, as does any
    rate where there are no claims. Units without exposure have no rate, and are left out.
    """
    covered = exposure > 0
    observed, expected, exposure = observed[covered], expected[covered], exposure[covered]
    if not observed.any():
        return 0.0
    rank = _ranks(expected / exposure)
    widths = np.bincount(rank, exposure) / exposure.sum()
    rises = np.bincount(rank, observed) / observed.sum()
    area = widths @ (np.cumsum(rises) - rises / 2)
    return float(1 - 2 * area)


def deciles(rates: Floats, exposure: Floats) -> Ints:
    """Each unit's tenth of the exposure, from 1 for the lowest rates. Equal rates stay together."""
    rank = _ranks(rates)
    widths = np.bincount(rank, exposure) / exposure.sum()
    middles = np.cumsum(widths) - widths / 2
    return np.minimum(10 * middles, 9).astype(np.int64)[rank] + 1


def paired_interval(a: Floats, b: Floats, level: float = 0.95) -> tuple[float, float, float]:
    """The mean of a − b over the same units, and the ends of its Student interval."""
    differences = np.subtract(a, b, dtype=np.float64)
    units = differences.size
    if units < 2 or not np.isfinite(differences).all():
        raise DataError("Comparing two models needs finite scores for at least two policies.")
    mean = float(differences.mean())
    margin = float(stdtrit(units - 1, (1 + level) / 2) * differences.std(ddof=1) / np.sqrt(units))
    return mean, mean - margin, mean + margin


def _ranks(rates: Floats) -> Ints:
    """Numbers the distinct rates from the lowest up."""
    distinct, place = np.unique(rates, return_inverse=True)
    steps = np.diff(distinct) > _TIE * distinct[1:]
    return np.concatenate([[0], np.cumsum(steps)])[place]
