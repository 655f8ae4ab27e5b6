"""The maximum-likelihood fit of counts and amounts together: its starts, E step and M step.

A point is the count model's four coordinates followed by the size model's first three.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from ..arrays import Floats, Ints
from ..model.histories import Histories
from ..model.params import Boundary, CountParams, Fit, JointParams
from ..model.sizes import censor
from ..model.stream_split import (
    LONGEST_RECURSION,
    Rounds,
    ShareIntegrals,
    Split,
    split_by_recursion,
)
from .compression import (
    EXACT_GRID,
    ROUGH_GRID,
    Claimants,
    CountCells,
    Grid,
    SizeCells,
    grid_weights,
)
from .count_fit import (
    FEW_COUNT_SPLITS,
    CountModel,
    CountSums,
    count_boundary,
    count_score,
    count_space,
    count_start_at,
    count_starts,
    count_sums,
    count_update,
    fit_counts,
    negative_binomial_start,
)
from .estimates import LONE, as_fit
from .input_checks import check_streams, checked_counts
from .joint_derivatives import joint_derivatives
from .likelihood import CERTAIN, CHUNK, Derivatives, ParameterSpace, Starts, responsibilities
from .search import POLISHED, Maximum, Stage, find_maximum, local_maxima
from .size_fit import (
    FEW_SIZE_SPLITS,
    SizeModel,
    SizeSums,
    exponential_start,
    fit_size_cells,
    log_jacobian,
    size_cells,
    size_score,
    size_space,
    size_start_at,
    size_starts,
    size_sums,
    size_terms,
    size_update,
)

_SMALL_SAMPLE, _LARGE_SAMPLE = 700, 12_000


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
    sizes = size_cells(histories.amounts, limit)
    if streams == 1:
        return fit_one_stream(fit_counts(n, t, streams=1), sizes)
    return fit_two_streams(histories, ones, sizes, limit, start)


def fit_two_streams(
    histories: Histories,
    weights: Floats,
    sizes: SizeCells,
    limit: float | None,
    start: JointParams | None = None,
) -> Fit[JointParams]:
    """`sizes` are the histories' amounts. Only a history without any may stand for many units."""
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
        starts = Starts.join(starts, Starts.free(np.hstack(parts)))
    maximum = _joint_maximum(
        spaces, without_amounts, claimants, np.inf if limit is None else limit / money, starts
    )
    one_stream = bool(maximum.pinned[3])
    return as_fit(
        replace(maximum, loglik=maximum.loglik - log_jacobian(sizes, money)),
        JointParams.from_estimates,
        units={"beta": time, "mu": 1 / money, "sigma": money},
        n_parameters=7,
        unused=("alpha2", "p", "delta", "sigma") if one_stream else (),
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
        Stage(coarse, keep=tried, gain=1e-2, steps=5),
        Stage(coarse, keep=tried // 2, margin=10 * margin, gain=1e-4, steps=30),
    ]
    final = Stage(full, keep=3, margin=margin, gain=POLISHED, steps=100)
    if large is not claimants:
        fine = model(kind, without_amounts.binned(0.02), large, EXACT_GRID, LONGEST_RECURSION)
        stages.append(Stage(fine, keep=3, margin=10 * margin, gain=1e-4))
        margin = 3 * len(claimants) / len(large)
        stages.append(Stage(full, keep=2, margin=margin, gain=1e-5, steps=6))
        final = final._replace(margin=0.1, idle=4)
    maximum = find_maximum([*stages, final], starts)
    return replace(maximum, hessian=full.accurate_hessian(maximum.x))


def _lone_claim(maximum: Maximum, claims: float) -> Boundary | None:
    unforeseeable_share = expit(-maximum.x[3]) * np.exp(maximum.x[1])
    return Boundary.LONE_CLAIM if unforeseeable_share * claims < LONE else None


def fit_one_stream(counts: Fit[CountParams], amounts: SizeCells) -> Fit[JointParams]:
    """With one stream, counts and amounts are independent, so the fit of the counts stands."""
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


# Starting points, from what the counts and the amounts each say alone

_STEPS = 12
_MOST_SHAPE = 20.0


def _joint_starts(counts: CountCells, sizes: SizeCells) -> Starts:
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
    starts = Starts.join(
        negative_binomial_start(cells), count_starts(cells, FEW_COUNT_SPLITS, outliers=2)
    )
    x, loglik = local_maxima(CountModel.of(count_space(cells), [cells]), starts, _STEPS)
    return x[0], _best_distinct(x[1:], loglik[1:], 3)


def _size_maxima(cells: SizeCells) -> tuple[Floats, Floats]:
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
    return [size[0], min(size[1], 2.5), size[2]]


# The E step for one block of units, small enough to bound the memory that it takes

_LONG_UNITS = 256
# The recursion keeps a triangle of states for each unit.
_MOST_STATES = 2**18


@dataclass(frozen=True, eq=False)
class ShortBlock:
    """Units with few amounts, which are laid out in rounds."""

    counts: CountModel
    rounds: Rounds
    amounts: Floats
    exact: Floats

    @classmethod
    def of(cls, space: ParameterSpace, units: Claimants, limit: float) -> Self:
        widths = len(units) - np.cumsum(np.bincount(units.known))[:-1]
        claims = np.concatenate([units.first[:width] + j for j, width in enumerate(widths)])
        rounds = Rounds(np.arange(len(units)), claims, widths)
        return cls(
            CountModel.of(space, [units.cells]), rounds, *censor(units.amounts[claims], limit)
        )

    def e_step(self, natural: Floats) -> list[Floats]:
        """The log-likelihood, the `CountSums` and the `SizeSums`."""
        terms = size_terms(natural[4:], self.amounts, self.exact)
        alpha1, alpha2 = np.exp(natural[:2])
        split, chance = split_by_recursion(alpha1, alpha2, terms.log_f, terms.log_g, self.rounds)
        sums, active = _count_e_step(self.counts, natural, self.rounds.total(terms.log_f), split)
        second = self.rounds.spread(active) * chance
        first = np.maximum(self.rounds.spread(self.counts.weights) - second, 0)
        return [*sums, *size_sums(terms, first, second)]

    def derivatives(self, natural: Floats) -> Derivatives:
        """At one point."""
        (counts,) = self.counts.terms(natural[:4], curvature=True)
        sizes = size_terms(natural[4:], self.amounts, self.exact)
        return joint_derivatives(natural, counts, sizes, self.rounds)


@dataclass(frozen=True, eq=False)
class LongBlock:
    """Units with many amounts, which are weights on a grid."""

    counts: CountModel
    amounts: Floats
    exact: Floats
    multiplicities: Floats

    @classmethod
    def of(cls, space: ParameterSpace, units: Claimants, limit: float, grid: Grid) -> Self:
        lists = [units.amounts_of(unit) for unit in range(len(units))]
        return cls(CountModel.of(space, [units.cells]), *grid_weights(lists, limit, grid))

    def e_step(self, natural: Floats) -> list[Floats]:
        """The log-likelihood, the `CountSums` and the `SizeSums`."""
        terms = size_terms(natural[4:], self.amounts, self.exact)
        points = zip(*np.exp(natural[:2, :, 0]), terms.log_f, terms.log_g, strict=True)
        integrals = [
            ShareIntegrals.of(a1, a2, f, g, self.multiplicities) for a1, a2, f, g in points
        ]
        split = Split(*np.stack([integral.split for integral in integrals], axis=1))
        sums, active = _count_e_step(
            self.counts, natural, terms.log_f @ self.multiplicities.T, split
        )
        second = np.stack(list(map(ShareIntegrals.unforeseeable_claims, integrals, active)))
        return [
            *sums,
            *size_sums(terms, self.counts.weights @ self.multiplicities - second, second),
        ]


def blocks_of(
    space: ParameterSpace, units: Claimants, limit: float, grid: Grid, longest_short: int
) -> Iterator[ShortBlock | LongBlock]:
    long = int((units.known > longest_short).sum())
    for first in range(0, long, _LONG_UNITS):
        yield LongBlock.of(
            space, units.pick(slice(first, min(first + _LONG_UNITS, long))), limit, grid
        )
    first = long
    while first < len(units):
        size = min(CHUNK, _MOST_STATES // int(units.known[first]) ** 2)
        yield ShortBlock.of(space, units.pick(slice(first, first + size)), limit)
        first += size


def _count_e_step(
    counts: CountModel, natural: Floats, if_dormant: Floats, split: Split
) -> tuple[list[Floats], Floats]:
    """The log-likelihood and the `CountSums`, and each unit's weight in the active branch."""
    (terms,) = counts.terms(natural[:4])
    branches = terms.log_dormant + if_dormant, terms.log_active + split.log_density
    loglik, dormant, active = responsibilities(*branches, terms.weights)
    sums = count_sums(natural, terms, dormant, active)
    # The amounts move clusters of claims from one stream to the other.
    sums = sums._replace(
        clusters1=sums.clusters1 + np.vecdot(active, split.score1),
        clusters2=sums.clusters2 + np.vecdot(active, split.score2),
    )
    return [loglik, *sums], active


# The likelihood of all units: E step, M step and derivatives

_COUNT_ROWS = 1 + len(CountSums._fields)
_ROWS = _COUNT_ROWS + len(SizeSums._fields)
_FORWARD_STEP, _CENTRAL_STEP = 1e-5, 1e-4
# The Hessian costs seven scores, and over a shorter move it hardly changes.
_SHORT_MOVE = 1e-3


def joint_space(counts: ParameterSpace, sizes: ParameterSpace) -> ParameterSpace:
    return ParameterSpace(
        names=counts.names + sizes.names[:3],
        basis=np.asarray(block_diag(counts.basis, sizes.basis[:3, :3])),
        lower=np.append(counts.lower, sizes.lower[:3]),
        upper=np.append(counts.upper, sizes.upper[:3]),
        boundaries=counts.boundaries
        | {(j + 4, side): name for (j, side), name in sizes.boundaries.items()},
    )


@dataclass(frozen=True, eq=False)
class JointModel:
    """`blocks` have the units with amounts."""

    space: ParameterSpace
    without_amounts: CountModel | None
    blocks: list[ShortBlock | LongBlock]
    _recent: deque[tuple[Floats, Floats]] = field(
        default_factory=lambda: deque(maxlen=8), init=False
    )

    def pick(self, rows: Ints) -> Self:
        return self

    def e_step(self, x: Floats) -> tuple[Floats, tuple[CountSums, SizeSums]]:
        totals = self._totals(x)
        return totals[0], (CountSums(*totals[1:_COUNT_ROWS]), SizeSums(*totals[_COUNT_ROWS:]))

    def m_step(self, x: Floats, sums: tuple[CountSums, SizeSums]) -> Floats:
        natural = self.space.natural(x)
        updates = count_update(natural[:4], sums[0]), size_update(natural[4:], sums[1])
        moved = self.space.point(np.hstack(updates))
        return np.where(np.isfinite(moved), moved, x)

    def derivatives(self, x: Floats) -> Derivatives:
        """The score is analytic, and the Hessian is made of its differences."""
        loglik, score = self._score(x)
        hessians = [self._cached_hessian(point) for point in x]
        new = [row for row, hessian in enumerate(hessians) if hessian is None]
        for row, hessian in zip(new, self._differences(x[new], score[new]), strict=True):
            hessians[row] = hessian
            self._recent.append((x[row].copy(), hessian))
        return Derivatives(loglik, score, np.array(hessians))

    def accurate_hessian(self, x: Floats) -> Floats:
        """At one point, to about eight digits. The search's own are good to three."""
        nudges = _CENTRAL_STEP * np.eye(x.size)
        above, below = np.split(self._score(np.vstack([x + nudges, x - nudges]))[1], 2)
        change = above - below
        return np.nan_to_num(change + change.T) / (4 * _CENTRAL_STEP)

    def _cached_hessian(self, x: Floats) -> Floats | None:
        near = (hessian for at, hessian in self._recent if np.abs(at - x).max() < _SHORT_MOVE)
        return next(near, None)

    def _differences(self, x: Floats, score: Floats) -> Floats:
        points, size = x.shape
        if points == 0:
            return np.empty((0, size, size))
        nudged = (x[:, None] + _FORWARD_STEP * np.eye(size)).reshape(-1, size)
        change = self._score(nudged)[1].reshape(points, size, size) - score[:, None]
        return np.nan_to_num(change + change.mT) / (2 * _FORWARD_STEP)

    def _score(self, x: Floats) -> tuple[Floats, Floats]:
        natural, (loglik, (counts, sizes)) = self.space.natural(x), self.e_step(x)
        score = np.hstack([count_score(natural[:4], counts), size_score(natural[4:], sizes)])
        return loglik, score @ self.space.basis

    def _totals(self, x: Floats) -> Floats:
        natural, totals = self.space.natural(x), np.zeros((_ROWS, len(x)))
        try:
            for block in self.blocks:
                totals += block.e_step(natural)
        except FloatingPointError:
            # A point at which the quadrature cannot vouch for its value is out of the running.
            if len(x) > 1:
                return np.hstack([self._totals(point[None]) for point in x])
            return np.vstack([[-np.inf], np.ones((_ROWS - 1, 1))])
        if self.without_amounts is not None:
            loglik, sums = self.without_amounts.e_step(x[:, :4])
            totals[:_COUNT_ROWS] += [loglik, *sums]
        return totals


@dataclass(frozen=True, eq=False)
class LargeJointModel(JointModel):
    """Takes differences only for units with many amounts. The others' derivatives are exact.

    A small book's time goes on calling NumPy, so there differences at many points are quicker.
    """

    _found: dict[bytes, Derivatives] = field(default_factory=dict, init=False)

    @cached_property
    def _long(self) -> JointModel:
        return JointModel(self.space, None, [b for b in self.blocks if isinstance(b, LongBlock)])

    def derivatives(self, x: Floats) -> Derivatives:
        exact = Derivatives(*map(np.concatenate, zip(*map(self._exact, x), strict=True)))
        return _added([exact, self._long.derivatives(x)]) if self._long.blocks else exact

    def accurate_hessian(self, x: Floats) -> Floats:
        return self._exact(x).hessian[0] + self._long.accurate_hessian(x)

    def _exact(self, x: Floats) -> Derivatives:
        """Each stage starts where the last one ended, so what was found at a point is kept."""
        if (key := x.tobytes()) not in self._found:
            natural = self.space.natural(x[None])
            nothing = Derivatives(np.zeros(1), np.zeros((1, 7)), np.zeros((1, 7, 7)))
            short = (b.derivatives(natural) for b in self.blocks if isinstance(b, ShortBlock))
            found = self.space.derivatives(*_added([nothing, *short]))
            if self.without_amounts is not None:
                loglik, score, hessian = self.without_amounts.derivatives(x[None, :4])
                found.loglik[:] += loglik
                found.score[:, :4] += score
                found.hessian[:, :4, :4] += hessian
            self._found[key] = found
        return self._found[key]


def _added(parts: list[Derivatives]) -> Derivatives:
    return Derivatives(*(np.sum(values, axis=0) for values in zip(*parts, strict=True)))
