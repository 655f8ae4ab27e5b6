"""Differences of log-gamma functions that stay accurate at any shape.

Near-Poisson fits reach shapes at which `gammaln(a + n) - gammaln(a)` has no correct digit.
Taking Stirling's leading terms out by hand leaves only small remainders to subtract.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma, gammaln

from ..arrays import Floats

Reals = Floats | float
_Formula = Callable[[Floats], Floats]

# From here on, four terms of each asymptotic series are exact to rounding.
_SERIES_FROM = 30.0
_SHIFT = 8
_MOST_TERMS = 16


def stirling_remainder(a: Reals) -> Floats:
    """ln Γ(a) less (a - 1/2) ln a - a + ln(2π) / 2."""
    return _by_size(
        a,
        lambda a: gammaln(a) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2,
        lambda r: r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r / 1680))),
    )


def digamma_remainder(a: Reals) -> Floats:
    """ψ(a) less ln a."""
    return _by_size(
        a,
        lambda a: digamma(a) - np.log(a),
        lambda r: -r / 2 - r * r * (1 / 12 - r * r * (1 / 120 - r * r * (1 / 252 - r * r / 240))),
    )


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


def rising_with_derivatives(a: Floats, n: Floats) -> Floats:
    """`log_rising`, `digamma_rising` and `trigamma_rising` as rows, for whole n and a shape each.

    Most counts are small, and their few terms are quicker to add up.
    """
    found, many = np.zeros((3, n.size)), n > _MOST_TERMS
    if many.any():
        functions = log_rising, digamma_rising, trigamma_rising
        found[:, many] = [function(a[many], n[many]) for function in functions]
    units, added = np.flatnonzero((n > 0) & ~many), 0
    while units.size:
        term = a[units] + added
        for row, values in zip(found, (np.log(term), 1 / term, -1 / term**2), strict=True):
            row[units] += values
        added += 1
        units = units[n[units] > added]
    return found


def _trigamma_remainder(a: Reals) -> Floats:
    """ψ'(a) less 1 / a, to about 1e-11. SciPy's `polygamma` is several times slower."""

    def series(r: Floats) -> Floats:
        return r * r * (1 / 2 + r * (1 / 6 - r * r * (1 / 30 - r * r * (1 / 42 - r * r / 30))))

    def shifted(a: Floats) -> Floats:
        total, here = series(1 / (a + _SHIFT)), a
        for j in range(1, _SHIFT + 1):
            above = a + j
            total, here = total + 1 / (here * here * above), above
        return total

    return _by_size(a, shifted, series)


def _by_size(a: Reals, direct: _Formula, series: _Formula) -> Floats:
    """A formula in a where a is small, and elsewhere a series in 1 / a."""
    a = np.asarray(a, dtype=np.float64)
    small = a < _SERIES_FROM
    count = np.count_nonzero(small)
    if count == a.size:
        return direct(a)
    values = series(1 / np.maximum(a, _SERIES_FROM))
    if count:
        values[small] = direct(a[small])
    return values


def log_weights(first: float) -> tuple[float, float]:
    """Logarithms of a probability and its complement; either may be minus infinity."""
    with np.errstate(divide="ignore"):
        return float(np.log(first)), float(np.log1p(-first))
