"""The maximum-likelihood fit of claim counts."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ..model.params import CountParams, Fit
from .cells import CountCells
from .count_model import CountModel, count_space
from .count_starts import MANY, one_stream_start, two_stream_starts
from .likelihood import MOST_LOG_ODDS, Starts
from .refusals import check_streams, checked_counts
from .search import Summit, find_summit, stages_for
from .verdict import LONE, LONE_UNIT, ONE_STREAM, describe

_COARSE, _FINE = 0.5, 0.02


def fit_counts(
    counts: ArrayLike,
    exposure: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    streams: int = 2,
    start: CountParams | None = None,
) -> Fit[CountParams]:
    """Fit the mixture of two negative binomials, or with `streams=1` a single one.

    `weights` say how many units each row stands for. `start` is tried beside the usual starts.
    """
    check_streams(streams)
    cells = CountCells.condensed(*checked_counts(counts, exposure, weights))
    time = 1 / cells.frequency
    given = [count_point(start, time)] if start and streams == 2 else []
    summit = count_summit(cells.in_units_of(time), streams, *given)
    one_stream = bool(summit.pinned[3])
    return describe(
        summit,
        CountParams.from_estimates,
        units={"beta": time},
        n_parameters=2 * streams,
        unused=("alpha2", "p") if one_stream else (),
        boundary=count_boundary(summit, cells) if streams == 2 else None,
    )


def count_summit(cells: CountCells, streams: int, *given: Starts) -> Summit:
    """The highest maximum for cells with a frequency of 1."""
    space, fine = count_space(cells), cells.binned(_FINE)
    coarse = fine.binned(_COARSE)
    starts = [one_stream_start(fine), *given]
    if streams == 2:
        starts.append(two_stream_starts(fine, MANY, odd=3))
    models = [CountModel.of(space, [level]) for level in (coarse, fine, cells)]
    return find_summit(stages_for(*models), Starts.join(*starts))


def count_boundary(summit: Summit, cells: CountCells) -> str | None:
    """Whether no unit, or only one, has an active second stream."""
    if summit.pinned[3]:
        return ONE_STREAM
    return LONE_UNIT if expit(-summit.x[3]) * cells.weights.sum() < LONE else None


def count_point(params: CountParams, time: float) -> Starts:
    """Parameters as a start, for cells whose exposure is in units of `time`."""
    beta = params.beta / time
    with np.errstate(all="ignore"):
        logs = np.log(np.array([params.alpha1, params.alpha2, beta * beta]) / beta)
    odds = np.clip(logit(params.p), -MOST_LOG_ODDS, MOST_LOG_ODDS)
    return Starts.free(np.nan_to_num(np.array([[*logs, odds]])))
