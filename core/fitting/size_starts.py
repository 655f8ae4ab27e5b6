"""Where the search for the size parameters begins."""

import numpy as np
from scipy.special import logit

from ..arrays import Floats
from .cells import SizeCells
from .likelihood import CERTAIN, TINY, Space, Starts

# The historical stream's share of claims, and whether it has the smallest or the largest.
SMALL, LARGE = 1, -1
MANY = [(nu, side) for nu in (0.02, 0.15, 0.5, 0.85, 0.98) for side in (SMALL, LARGE)]
FEW = [(0.1, SMALL), (0.6, SMALL), (0.95, SMALL), (0.8, LARGE)]


def one_stream_start(cells: SizeCells, space: Space) -> Starts:
    """The exponential's own maximum."""
    log_mu = max(_log_rate(cells, cells.weights), space.lower[0])
    return Starts.free(np.array([[log_mu, 0, 0, CERTAIN]])).pin([1, 2, 3])


def lomax_start(cells: SizeCells) -> Starts:
    return Starts.free(np.array([[0, 1, -np.log(cells.quantile(0.6)), -CERTAIN]])).pin([0, 3])


def two_stream_starts(cells: SizeCells, splits: list[tuple[float, int]], odd: int) -> Starts:
    """Cuts of the sorted amounts into two streams, with more for the `odd` extreme few, and
    streams of one scale that differ only in their tails."""
    rare = np.minimum(4.0 ** np.arange(odd) / cells.weights.sum(), 0.4)
    extremes = [(share, SMALL) for share in (*rare, *(1 - rare))]
    extremes += [(share, LARGE) for share in (*rare[: odd - 1], *(1 - rare))]
    cuts = [_cut(cells, nu, side) for nu, side in splits + extremes]
    rate = -np.log(cells.quantile(0.63))
    alike = [[rate, 0.5, rate, logit(nu)] for nu in (0.9, 0.5, 0.1)[:odd]]
    return Starts.free(np.array(cuts + alike))


def _cut(cells: SizeCells, nu: float, side: int) -> list[float]:
    w = cells.weights[::side]
    first = (nu * w.sum() - (np.cumsum(w) - w)).clip(0, w)[::side]
    # Exponentials overlap, so a cut through the body overstates how far apart the streams are.
    blur = 4 * nu * (1 - nu) * 0.3
    rate1, rate2 = _log_rate(cells, first), _log_rate(cells, cells.weights - first)
    gap = blur * np.clip(rate1 - rate2, -3, 3)
    return [rate1 - gap * (1 - nu), 1.5, rate2 + gap * nu, float(logit(nu))]


def _log_rate(cells: SizeCells, weights: Floats) -> float:
    return float(np.log(((weights * cells.exact).sum() + TINY) / (weights * cells.amounts).sum()))
