"""The maximum-likelihood fit of counts and amounts together: its starts, and the search's stages.

joint_likelihood.py has the E and M steps, and says what a point is.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ..arrays import Floats
from ..errors import DataError
from ..model.histories import Histories
from ..model.params import Boundary, CountParams, Fit, JointParams
from ..model.stream_split import LONGEST_RECURSION
from .cells import (
    EXACT_GRID,
    ROUGH_GRID,
    Claimants,
    CountCells,
    Grid,
    SizeCells,
    check_streams,
    checked_counts,
)
from .count_fit import (
    FEW_COUNT_SPLITS,
    CountModel,
    count_boundary,
    count_space,
    count_start_at,
    count_starts,
    fit_counts,
    negative_binomial_start,
)
from .joint_likelihood import JointModel, LargeJointModel, blocks_of, joint_space
from .likelihood import CERTAIN, ParameterSpace, Starts
from .search import LONE, POLISHED, Maximum, SearchStage, as_fit, find_maximum, local_maxima
from .size_fit import (
    FEW_SIZE_SPLITS,
    SizeModel,
    exponential_start,
    fit_size_cells,
    log_jacobian,
    size_space,
    size_start_at,
    size_starts,
)

_SMALL_SAMPLE, _LARGE_SAMPLE = 700, 12_000  # claimants, in the early stages of the search
_STEPS = 12  # Newton steps, in the fits of counts and of amounts that give the starts
_MOST_SHAPE = 20.0


def fit_joint(
    histories: Histories,
    *,
    limit: float | None = None,
    streams: int = 2,
    start: JointParams | None = None,
) -> Fit[JointParams]:
    """Fit all seven parameters to counts and amounts together.

    Parameters
    ----------
    histories
        The units' counts, exposure and known amounts.
    limit
        Amounts at or above it are censored there. None means no limit.
    streams
        2, or 1 for a negative binomial and an exponential.
    start
        Parameters to try beside the usual starting points.

    Returns
    -------
    Fit[JointParams]
        The highest maximum of the likelihood that was found.
    """
    check_streams(streams)
    n, t, ones = checked_counts(histories.counts, histories.exposure)
    sizes = SizeCells.compressed(histories.amounts, limit)
    if streams == 1:
        return fit_one_stream(fit_counts(n, t, streams=1), sizes)
    return fit_two_streams(histories, ones, sizes, limit, start)


def fit_first_claims(
    waiting_times: ArrayLike,
    amounts: ArrayLike,
    claim_free_exposure: ArrayLike = (),
    *,
    limit: float | None = None,
    streams: int = 2,
) -> Fit[JointParams]:
    """Fit all seven parameters to each policy's first claim.

    Parameters
    ----------
    waiting_times, amounts
        For each policy with a claim, the years until its first claim, and that claim's amount.
    claim_free_exposure
        The years for which each other policy was watched. Leave it out only if every policy was
        followed until its first claim.
    limit
        Amounts at or above it are censored there. None means no limit.
    streams
        2, or 1 for a negative binomial and an exponential.

    Returns
    -------
    Fit[JointParams]
        The highest maximum of the likelihood that was found.
    """
    waits, y, free = (
        np.asarray(values, dtype=np.float64)
        for values in (waiting_times, amounts, claim_free_exposure)
    )
    if waits.ndim != 1 or free.ndim != 1 or waits.shape != y.shape:
        raise DataError("First claims need flat lists, with one waiting time for each amount.")
    counts = np.append(np.ones(waits.size), np.zeros(free.size))
    histories = Histories(counts, np.append(waits, free), y, np.arange(y.size))
    fit = fit_joint(histories, limit=limit, streams=streams)
    # The density of a first claim at T is the probability of one claim by T, divided by T.
    return replace(fit, loglik=fit.loglik - float(np.log(np.sort(waits)).sum()))


def fit_one_stream(counts: Fit[CountParams], amounts: SizeCells) -> Fit[JointParams]:
    """The joint fit with one stream, in which counts and amounts are independent."""
    sizes = fit_size_cells(amounts, streams=1)
    estimates = counts.estimates | sizes.estimates
    return Fit(
        params=JointParams.from_estimates(estimates),
        loglik=counts.loglik + sizes.loglik,
        converged=counts.converged and sizes.converged,
        boundary=",".join(filter(None, (counts.boundary, sizes.boundary))) or None,
        estimates=estimates,
        std_errors=counts.std_errors | sizes.std_errors,
        n_parameters=3,
        note=" ".join(filter(None, (counts.note, sizes.note))) or None,
    )


def fit_two_streams(
    histories: Histories,
    weights: Floats,
    sizes: SizeCells,
    limit: float | None,
    start: JointParams | None = None,
) -> Fit[JointParams]:
    """The joint fit of weighted histories, whose amounts are the cells `sizes`.

    Only a history without amounts may have a weight other than 1.
    """
    n, t = np.asarray(histories.counts, dtype=np.float64), histories.exposure
    claims = float(n @ weights)
    time, money = float(np.sort(t * weights).sum() / claims), float(sizes.quantile(0.5))
    sizes, bare = sizes.in_units_of(money), histories.known == 0
    without_amounts = CountCells.compressed(n[bare], t[bare], weights[bare]).in_units_of(time)
    claimants = Claimants.of(histories, time, money)
    columns = zip(without_amounts, claimants.cells, strict=True)
    counts = CountCells.compressed(*map(np.concatenate, columns))
    spaces = count_space(counts), size_space(sizes)

    starts = _joint_starts(counts.binned(0.5), sizes.binned(0.15))
    if start is not None:
        parts = count_start_at(start.counts, time).x, size_start_at(start.sizes, money).x[:, :3]
        starts = Starts.join(starts, Starts.of(np.hstack(parts)))
    maximum = _joint_maximum(
        spaces, without_amounts, claimants, np.inf if limit is None else limit / money, starts
    )
    return as_fit(
        replace(maximum, loglik=maximum.loglik - log_jacobian(sizes, money)),
        JointParams.from_estimates,
        units={"beta": time, "mu": 1 / money, "sigma": money},
        n_parameters=7,
        unused=("alpha2", "p", "delta", "sigma") if maximum.pinned[3] else (),
        boundary=count_boundary(maximum, counts.weights) or _lone_claim(maximum, claims),
    )


def _joint_maximum(
    spaces: tuple[ParameterSpace, ParameterSpace],
    without_amounts: CountCells,
    claimants: Claimants,
    limit: float,
    starts: Starts,
) -> Maximum:
    def model(
        kind: type[JointModel], cells: CountCells, units: Claimants, grid: Grid, longest_short: int
    ) -> JointModel:
        blocks = list(blocks_of(spaces[0], units, limit, grid, longest_short))
        counts = CountModel.of(spaces[0], [cells]) if cells.counts.size else None
        return kind(joint_space(*spaces), counts, blocks)

    small, large = claimants.samples(_SMALL_SAMPLE, _LARGE_SAMPLE)
    longest_short = 12 if claimants.known[0] > LONGEST_RECURSION else LONGEST_RECURSION
    coarse = model(JointModel, without_amounts.binned(0.3), small, ROUGH_GRID, longest_short)
    kind = JointModel if large is claimants else LargeJointModel
    full = model(kind, without_amounts, claimants, EXACT_GRID, LONGEST_RECURSION)
    # A sample's log-likelihoods are off by about as many points as a unit in it stands for.
    margin = 3 * len(claimants) / len(small)
    # Quadrature takes its points one at a time, but its large units leave fewer maxima in doubt.
    tried = 4 if claimants.known[0] > LONGEST_RECURSION else 12
    stages = [
        SearchStage(coarse, keep=tried, gain=1e-2, steps=5),
        SearchStage(coarse, keep=tried // 2, margin=10 * margin, gain=1e-4, steps=30),
    ]
    final = SearchStage(full, keep=3, margin=margin, gain=POLISHED, steps=100)
    if large is not claimants:
        fine = model(kind, without_amounts.binned(0.02), large, EXACT_GRID, LONGEST_RECURSION)
        stages.append(SearchStage(fine, keep=3, margin=10 * margin, gain=1e-4))
        margin = 3 * len(claimants) / len(large)
        stages.append(SearchStage(full, keep=2, margin=margin, gain=1e-5, steps=6))
        final = final._replace(margin=0.1, idle=4)
    maximum = find_maximum([*stages, final], starts)
    return replace(maximum, hessian=full.accurate_hessian(maximum.x))


def _lone_claim(maximum: Maximum, claims: float) -> Boundary | None:
    unforeseeable_share = expit(-maximum.x[3]) * np.exp(maximum.x[1])
    return Boundary.LONE_CLAIM if unforeseeable_share * claims < LONE else None


# Starting points, from what the counts and the amounts each say alone


def _joint_starts(counts: CountCells, sizes: SizeCells) -> Starts:
    """Starts with one stream, and with a second as the amounts or the counts suggest it."""
    plain_counts, by_counts = _count_maxima(counts)
    plain_sizes, by_sizes = _size_maxima(sizes)
    one_stream = [plain_counts[0], 0, plain_counts[2], CERTAIN, plain_sizes[0], 0, 0]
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
    return Starts.join(Starts.of(one_stream, pin=[1, 3, 5, 6]), Starts.of(points))


def _count_maxima(cells: CountCells) -> tuple[Floats, Floats]:
    """The counts' maximum with one stream, and their best few with two."""
    starts = Starts.join(
        negative_binomial_start(cells), count_starts(cells, FEW_COUNT_SPLITS, outliers=2)
    )
    x, loglik = local_maxima(CountModel.of(count_space(cells), [cells]), starts, _STEPS)
    return x[0], _best_distinct(x[1:], loglik[1:], 3)


def _size_maxima(cells: SizeCells) -> tuple[Floats, Floats]:
    """The amounts' maximum with one stream, and their best few with two."""
    space = size_space(cells)
    starts = Starts.join(
        exponential_start(cells, space), size_starts(cells, FEW_SIZE_SPLITS, outliers=2)
    )
    x, loglik = local_maxima(SizeModel(space, cells), starts, _STEPS)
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
    """A point's size coordinates, with delta kept away from the boundary of an exponential tail."""
    return [size[0], min(size[1], 2.5), size[2]]
