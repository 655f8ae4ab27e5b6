"""The maximum-likelihood fit of counts and amounts together."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from ..model.histories import Histories
from ..model.params import Fit, JointParams
from ..model.urn import MOST_AMOUNTS
from .cells import CountCells, SizeCells
from .claimants import Claimants
from .count_fit import count_boundary, count_point, fit_counts
from .count_model import CountModel, count_space
from .joint_blocks import blocks_of
from .joint_model import JointModel, joint_space
from .joint_starts import joint_starts
from .likelihood import Space, Starts
from .refusals import check_streams, checked_amounts, checked_counts
from .search import POLISHED, Stage, Summit, find_summit
from .size_fit import fit_sizes, jacobian, size_point
from .size_model import size_space
from .tallies import EXACT_GRID, ROUGH_GRID, Grid
from .verdict import LONE, LONE_CLAIM, describe

_SMALL_SAMPLE, _LARGE_SAMPLE = 700, 12_000


def fit_joint(
    histories: Histories,
    *,
    limit: float | None = None,
    streams: int = 2,
    start: JointParams | None = None,
) -> Fit[JointParams]:
    """Fit all seven parameters, or with `streams=1` a negative binomial and an exponential.

    Amounts at or above `limit` are censored there. `start` is tried beside the usual starts.
    """
    check_streams(streams)
    if streams == 1:
        return _one_stream(histories, limit)
    n, t, ones = checked_counts(histories.counts, histories.exposure)
    sizes = SizeCells.condensed(checked_amounts(histories.amounts, limit), limit)
    time, money = float(np.sort(t).sum() / n.sum()), float(sizes.quantile(0.5))
    sizes = sizes.in_units_of(money)
    bare = CountCells.condensed(n, t, ones * (histories.known == 0)).in_units_of(time)
    claimants = Claimants.of(histories, time, money)
    counts = _all_counts(bare, claimants)
    spaces = count_space(counts), size_space(*sizes.amounts[[0, -1]], censored=not sizes.exact[-1])

    starts = joint_starts(counts.binned(0.5), sizes.binned(0.15))
    if start is not None:
        parts = count_point(start.counts, time).x, size_point(start.sizes, money).x[:, :3]
        starts = Starts.join(starts, Starts.free(np.hstack(parts)))
    summit = _summit(spaces, bare, claimants, np.inf if limit is None else limit / money, starts)
    one_stream = bool(summit.pinned[3])
    return describe(
        replace(summit, loglik=summit.loglik - jacobian(sizes, money)),
        JointParams.from_estimates,
        units={"beta": time, "mu": 1 / money, "sigma": money},
        n_parameters=7,
        unused=("alpha2", "p", "delta", "sigma") if one_stream else (),
        boundary=count_boundary(summit, counts) or _lone_claim(summit, n.sum()),
    )


def _summit(
    spaces: tuple[Space, Space],
    bare: CountCells,
    claimants: Claimants,
    limit: float,
    starts: Starts,
) -> Summit:
    def model(cells: CountCells, units: Claimants, grid: Grid, longest_short: int) -> JointModel:
        blocks = list(blocks_of(spaces[0], units, limit, grid, longest_short))
        counts = CountModel.of(spaces[0], [cells]) if cells.counts.size else None
        return JointModel(joint_space(*spaces), counts, blocks)

    small, large = claimants.sample(_SMALL_SAMPLE), claimants.sample(_LARGE_SAMPLE)
    longest_short = 12 if claimants.known[0] > MOST_AMOUNTS else MOST_AMOUNTS
    coarse = model(bare.binned(0.3), small, ROUGH_GRID, longest_short)
    full = model(bare, claimants, EXACT_GRID, MOST_AMOUNTS)
    # A sample's log-likelihoods are off by about as many points as a unit in it stands for.
    margin = 3 * len(claimants) / len(small)
    # Quadrature takes its points one at a time, but its large units leave fewer maxima in doubt.
    tried = 4 if claimants.known[0] > MOST_AMOUNTS else 12
    stages = [
        Stage(coarse, keep=tried, gain=1e-2, steps=5),
        Stage(coarse, keep=tried // 2, margin=10 * margin, gain=1e-4, steps=30),
    ]
    final = Stage(full, keep=3, margin=margin, gain=POLISHED, steps=100)
    if large is not claimants:
        fine = model(bare.binned(0.02), large, EXACT_GRID, MOST_AMOUNTS)
        stages.append(Stage(fine, keep=3, margin=10 * margin, gain=1e-4))
        margin = 3 * len(claimants) / len(large)
        stages.append(Stage(replace(full, guide=fine), keep=2, margin=margin, gain=1e-5, steps=6))
        final = final._replace(margin=0.1, idle=4)
    summit = find_summit([*stages, final], starts)
    return replace(summit, hessian=full.central_hessian(summit.x))


def _lone_claim(summit: Summit, claims: float) -> str | None:
    unforeseeable_share = expit(-summit.x[3]) * np.exp(summit.x[1])
    return LONE_CLAIM if unforeseeable_share * claims < LONE else None


def _all_counts(bare: CountCells, claimants: Claimants) -> CountCells:
    return CountCells.condensed(*map(np.concatenate, zip(bare, claimants.cells, strict=True)))


def _one_stream(histories: Histories, limit: float | None) -> Fit[JointParams]:
    """With one stream, counts and amounts are independent."""
    counts = fit_counts(histories.counts, histories.exposure, streams=1)
    sizes = fit_sizes(histories.amounts, limit=limit, streams=1)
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
