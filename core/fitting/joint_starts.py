"""Where the search for all seven parameters begins: from what counts and amounts say alone."""

import numpy as np
from scipy.special import expit, logit

from ..arrays import Floats
from .cells import CountCells, SizeCells
from .count_model import CountModel, count_space
from .count_starts import FEW as FEW_COUNTS
from .count_starts import one_stream_start as negative_binomial_start
from .count_starts import two_stream_starts as count_starts
from .likelihood import CERTAIN, Starts
from .search import climb_each
from .size_model import SizeModel, size_space
from .size_starts import FEW as FEW_SIZES
from .size_starts import one_stream_start as exponential_start
from .size_starts import two_stream_starts as size_starts

_STEPS = 12
_MOST_SHAPE = 20.0


def joint_starts(counts: CountCells, sizes: SizeCells) -> Starts:
    """One stream; a second one as the amounts suggest it; a second one as the counts do."""
    plain_counts, by_counts = _count_maxima(counts)
    plain_sizes, by_sizes = _size_maxima(sizes)
    one_stream = Starts.free(np.array([[0, 0, 0, CERTAIN, 0, 0, 0]])).pin([1, 3, 5, 6])
    one_stream.x[0, [0, 2, 4]] = plain_counts[0], plain_counts[2], plain_sizes[0]
    # Near a boundary a start would hardly move.
    log_beta = min(plain_counts[2], np.log(_MOST_SHAPE * (1 + counts.exposure.max())))
    points = [
        [*_streams_for(size[3], share, log_beta), *_inside(size)]
        for size in by_sizes
        for share in (0.95, 0.4, float(np.clip(3 * expit(-size[3]), 1e-4, 0.1)))
    ]
    alike = [plain_sizes[0], 1.0, plain_sizes[0]]
    points += [
        [max(count[0], -3), count[1], min(count[2], log_beta + 2), count[3], *size]
        for count in by_counts
        for size in (alike, _inside(by_sizes[0]))
    ]
    return Starts.join(one_stream, Starts.free(np.array(points)))


def _count_maxima(cells: CountCells) -> tuple[Floats, Floats]:
    starts = Starts.join(negative_binomial_start(cells), count_starts(cells, FEW_COUNTS, odd=2))
    x, loglik = climb_each(CountModel.of(count_space(cells), [cells]), starts, _STEPS)
    return x[0], _best_distinct(x[1:], loglik[1:], 3)


def _size_maxima(cells: SizeCells) -> tuple[Floats, Floats]:
    space = size_space(cells.amounts[0], cells.amounts[-1], censored=not cells.exact[-1])
    starts = Starts.join(exponential_start(cells, space), size_starts(cells, FEW_SIZES, odd=2))
    x, loglik = climb_each(SizeModel(space, cells), starts, _STEPS)
    best = _best_distinct(x[1:], loglik[1:], 3)
    # The amounts alone may barely tell which of two laws is the exponential.
    swapped = [best[0, 2], 1.5, best[0, 0], -best[0, 3]]
    return x[0], np.vstack([best, swapped])


def _best_distinct(x: Floats, loglik: Floats, most: int) -> Floats:
    order = np.argsort(-loglik, kind="stable")
    return x[order[np.diff(loglik[order], prepend=np.inf) < -0.01][:most]]


def _streams_for(odds_historical: float, share: float, log_beta: float) -> list[float]:
    """Count coordinates at which this share of units has all the unforeseeable claims."""
    nu = float(np.clip(expit(odds_historical), 0.01, 1 - 1e-6))
    return [np.log(nu), np.log((1 - nu) / share), log_beta, -float(logit(share))]


def _inside(size: Floats) -> list[float]:
    return [size[0], min(size[1], 2.5), size[2]]
