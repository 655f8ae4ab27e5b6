"""Differences of log-gamma functions that stay accurate at any shape.

Near-Poisson fits reach shapes at which `gammaln(a + n) - gammaln(a)` has no correct digit.
Taking Stirling's leading terms out by hand leaves only small remainders to subtract.
"""

import numpy as np
from scipy.special import digamma, gammaln

from ..arrays import Floats

Reals = Floats | float

# From here on, four terms of each asymptotic series are exact to rounding.
_SERIES_FROM = 30.0
_SHIFT = 8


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


def digamma_rising(a: Reals, n: Reals) -> Floats:
    """ψ(a + n) - ψ(a), the slope of `log_rising` in a."""
    return np.log1p(n / a) + (digamma_remainder(a + n) - digamma_remainder(a))


def trigamma_rising(a: Reals, n: Reals) -> Floats:
    """ψ'(a + n) - ψ'(a), the curvature of `log_rising` in a."""
    return _trigamma_remainder(a + n) - _trigamma_remainder(a) - n / (a * (a + n))


def _trigamma_remainder(a: Reals) -> Floats:
    """ψ'(a) less 1 / a, to about 1e-11. SciPy's `polygamma` is several times slower."""
    r = 1 / (a + _SHIFT)
    total = r * r * (1 / 2 + r * (1 / 6 - r * r * (1 / 30 - r * r * (1 / 42 - r * r / 30))))
    for j in range(_SHIFT):
        total = total + 1 / ((a + j) ** 2 * (a + (j + 1)))
    return np.asarray(total)


def log_weights(first: float) -> tuple[float, float]:
    """Logarithms of a probability and its complement; either may be minus infinity."""
    with np.errstate(divide="ignore"):
        return float(np.log(first)), float(np.log1p(-first))
