"""Differences of log-gamma functions that stay accurate at any shape.

Near-Poisson fits reach shapes at which `gammaln(a + n) - gammaln(a)` has no correct digit.
Taking Stirling's leading terms out by hand leaves only small remainders to subtract.
"""

import numpy as np
from scipy.special import digamma, gammaln

from .arrays import Floats

Reals = Floats | float

# From here on, four terms of each asymptotic series are exact to rounding.
_SERIES_FROM = 30.0


def stirling_remainder(a: Reals) -> Floats:
    """ln Γ(a) less (a - 1/2) ln a - a + ln(2π) / 2."""
    r = 1 / np.maximum(a, _SERIES_FROM)
    series = r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r / 1680)))
    direct = gammaln(a) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2
    return np.where(a < _SERIES_FROM, direct, series)


def digamma_remainder(a: Reals) -> Floats:
    """ψ(a) less ln a."""
    r = 1 / np.maximum(a, _SERIES_FROM)
    series = -r / 2 - r * r * (1 / 12 - r * r * (1 / 120 - r * r * (1 / 252 - r * r / 240)))
    return np.where(a < _SERIES_FROM, digamma(a) - np.log(a), series)


def log_rising(a: Reals, n: Reals) -> Floats:
    """ln Γ(a + n) - ln Γ(a)."""
    leading = n * (np.log(a + n) - 1) + (a - 0.5) * np.log1p(n / a)
    return leading + (stirling_remainder(a + n) - stirling_remainder(a))


def log_weights(first: float) -> tuple[float, float]:
    """Logarithms of a probability and its complement; either may be minus infinity."""
    with np.errstate(divide="ignore"):
        return float(np.log(first)), float(np.log1p(-first))
