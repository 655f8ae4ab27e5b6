"""Where the search for the count parameters begins. Cells have a frequency of 1."""

import numpy as np
from scipy.special import logit, xlogy

from ..arrays import Floats
from .cells import CountCells
from .likelihood import CERTAIN, Starts

# Pairs of the active units' share, and the part of the intensity's variance that they explain.
MANY = [(share, part) for share in (0.97, 0.8, 0.5, 0.2, 0.05, 0.01, 1e-3) for part in (0.3, 0.9)]
SEVERAL = [(0.97, 0.6), (0.8, 0.9), (0.5, 0.9), (0.2, 0.9), (0.05, 0.4), (0.005, 0.3)]
FEW = [(0.85, 0.9), (0.5, 0.9), (0.15, 0.7), (0.01, 0.3)]


def one_stream_start(cells: CountCells) -> Starts:
    return Starts.free(np.array([[0, 0, -np.log(_variance(cells)), CERTAIN]])).pin([1, 3])


def two_stream_starts(cells: CountCells, splits: list[tuple[float, float]], odd: int) -> Starts:
    """Splits that match the mean and variance, and streams made for the oddest few units."""
    share, part = np.array(splits).T
    variance = _variance(cells)
    mean2 = np.minimum(np.sqrt(part * variance / (share * (1 - share))), 0.95 / share)
    by_moments = _points(1 - share * mean2, mean2, (1 - part) * variance, share)
    return Starts.free(np.vstack([by_moments, _for_outliers(cells, variance, odd)]))


def _for_outliers(cells: CountCells, variance: float, odd: int) -> Floats:
    """A branch for each of the `odd` units with most surprisingly many claims, and for the one
    with most surprisingly few."""
    n, t, w = cells
    beta = 1 / variance
    deviance = xlogy(n, n / t) - (n + beta) * np.log((n + beta) / (t + beta))
    order = np.argsort(np.sign(n - t) * np.where(w > 0, deviance, 0), kind="stable")
    high, low = order[np.maximum(order.size - 4 ** np.arange(odd), 0)], order[:1]
    rare = np.minimum(
        2 * 4.0 ** np.arange(odd) * max(w[w > 0].min(), 1e-9 * w.sum()) / w.sum(), 0.3
    )
    excess = np.maximum(n[high] / t[high] - 1, 0.1)
    dormant = np.clip(n[low] / t[low], 0.05, 0.95)
    return np.vstack(
        [
            _points(np.maximum(1 - rare * excess, 0.1), excess, min(0.7 * variance, 2.0), rare),
            _points(dormant, 1 - dormant, 0.7 * variance, 1 - rare[:1]),
        ]
    )


def _variance(cells: CountCells) -> float:
    """The intensity's variance by moments, but no less than the sample could just detect."""
    n, t, w = cells
    scale = (w * t * t).sum()
    return float(max((w * ((n - t) ** 2 - n)).sum() / scale, scale**-0.5))


def _points(mean1: Floats, mean2: Floats, variance: Floats | float, share: Floats) -> Floats:
    columns = np.log(mean1), np.log(mean2), -np.log(variance), -logit(share)
    return np.stack(np.broadcast_arrays(*columns), axis=1)
