"""The likelihood of counts and amounts together: its E step, M step and derivatives.

A point is the count model's four coordinates followed by the size model's first three.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats
from ..model.sizes import censor
from ..model.stream_split import (
    LONGEST_RECURSION,
    Rounds,
    ShareIntegrals,
    Split,
    scaled_densities,
    split_by_recursion,
)
from .cells import Claimants, Grid, grid_weights
from .count_fit import (
    CountModel,
    CountSums,
    CountTerms,
    count_curvature,
    count_gaps,
    count_score,
    count_sums,
    count_update,
)
from .likelihood import (
    CHUNK,
    Derivatives,
    Model,
    ParameterSpace,
    missing_information,
    responsibilities,
)
from .size_fit import SizeSums, SizeTerms, size_score, size_sums, size_terms, size_update

_ALPHA1, _ALPHA2, _BETA, _P, _MU, _DELTA, _SIGMA = range(7)
_OF_AMOUNTS = [_ALPHA1, _ALPHA2, _MU, _DELTA, _SIGMA]
_P_LAST = [_ALPHA1, _ALPHA2, _BETA, _MU, _DELTA, _SIGMA, _P]

# An E step's totals are rows: the log-likelihood, the `CountSums` and the `SizeSums`.
_COUNT_ROWS = 1 + len(CountSums._fields)
_ROWS = _COUNT_ROWS + len(SizeSums._fields)

_FORWARD_STEP, _CENTRAL_STEP = 1e-5, 1e-4
# The Hessian costs seven scores, and over a shorter move it hardly changes.
_SHORT_MOVE = 1e-3

# The most in one block. The recursion keeps a triangle of states for each unit.
_LONG_UNITS, _MOST_STATES = 256, 2**18

# Coefficients by the parameters that they multiply, in rising order: (), (i,) or (i, j).
Taylor = dict[tuple[int, ...], Floats]


def joint_space(counts: ParameterSpace, sizes: ParameterSpace) -> ParameterSpace:
    return ParameterSpace(
        names=counts.names + sizes.names[:3],
        basis=np.asarray(block_diag(counts.basis, sizes.basis[:3, :3])),
        lower=np.append(counts.lower, sizes.lower[:3]),
        upper=np.append(counts.upper, sizes.upper[:3]),
        boundaries=counts.boundaries
        | {(j + 4, side): name for (j, side), name in sizes.boundaries.items()},
        cancelled=counts.cancelled + sizes.cancelled,
    )


@dataclass(frozen=True, eq=False)
class JointModel(Model):
    """The likelihood of the units `without_amounts`, and of the `blocks` of units with amounts."""

    without_amounts: CountModel | None
    blocks: list["ShortBlock | LongBlock"]
    _recent: deque[tuple[Floats, Floats]] = field(
        default_factory=lambda: deque(maxlen=8), init=False
    )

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
        """The Hessian at one point, to about eight digits. The search's own are good to three."""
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


# The E step for one block of units, small enough to bound the memory that it takes


def blocks_of(
    space: ParameterSpace, units: Claimants, limit: float, grid: Grid, longest_short: int
) -> Iterator["ShortBlock | LongBlock"]:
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
        """The exact derivatives at one point."""
        (counts,) = self.counts.terms(natural[:4], curvature=True)
        sizes = size_terms(natural[4:], self.amounts, self.exact)
        return _joint_derivatives(natural, counts, sizes, self.rounds)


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


# The exact score and Hessian, for units with few amounts.
# Given an active stream, m amounts have the density Σ_k w_k e_k. Here w_k is the prior chance that
# k given claims are the unforeseeable ones, and e_k is the coefficient of z^k in Π (f + z g). Each
# factor is carried as its Taylor series to second order, so one pass does the work of the fourteen
# that differences of the score would take.


def _joint_derivatives(
    natural: Floats, counts: CountTerms, sizes: SizeTerms, rounds: Rounds
) -> Derivatives:
    """The derivatives at one point, in the logarithms and log-odds of the seven parameters."""
    alpha1, alpha2, mu, delta = np.exp(natural[[_ALPHA1, _ALPHA2, _MU, _DELTA], 0, 0]).tolist()
    log_scale, density = _active_density(alpha1, alpha2, mu, delta, sizes, rounds)
    cost, exact = mu * rounds.total(sizes.amounts), rounds.total(sizes.exact)
    loglik, dormant, active = responsibilities(
        counts.log_dormant + rounds.total(sizes.log_f),
        counts.log_active + (log_scale + np.log(density[()])),
        counts.weights,
    )
    sums = count_sums(natural, counts, dormant, active)
    slopes = np.stack([density[i,] for i in _OF_AMOUNTS]) / density[()]

    score = np.append(count_score(natural, sums), np.zeros(3))
    score[_OF_AMOUNTS] += np.vecdot(slopes, active)
    score[_MU] += dormant[0] @ (exact - cost)

    # Louis's identity: each branch's own curvature, and the variance of the branches' scores.
    hessian, weights = np.zeros((7, 7)), active[0] / density[()]
    for key, coefficient in density.items():
        if len(key) == 2:
            hessian[key] = coefficient @ weights
    hessian = hessian + hessian.T
    hessian[np.ix_(_OF_AMOUNTS, _OF_AMOUNTS)] -= np.vecdot((slopes * active)[:, None], slopes)
    hessian[_MU, _MU] -= dormant[0] @ cost
    hessian[:4, :4] += count_curvature(natural, counts, dormant, active, sums)[0]
    first, second, rate = count_gaps(natural, counts)
    in_first, in_second, in_mu, *in_tail = slopes[:, None]
    gaps = [first + in_first, second + in_second, rate, in_mu - (exact - cost), *in_tail]
    hessian[np.ix_(_P_LAST, _P_LAST)] += missing_information(gaps, dormant, active)[0]
    return Derivatives(loglik, score[None], hessian[None])


def _active_density(
    alpha1: float, alpha2: float, mu: float, delta: float, sizes: SizeTerms, rounds: Rounds
) -> tuple[Floats, Taylor]:
    """The density of each unit's amounts: the logarithm of a scale, and a series to multiply it."""
    # Each density takes over its stream's rough share from the w_k, so that no term underflows.
    shares = (np.array([alpha1, alpha2]) + 1) / (alpha1 + alpha2 + 1)
    f, g, log_scale = scaled_densities(
        sizes.log_f[0] + np.log(shares[0]), sizes.log_g[0] + np.log(shares[1])
    )
    historical, unforeseeable = _size_series(mu, delta, f, g, sizes)
    product: Taylor = {(): np.ones((1, rounds.units.size))}
    density: Taylor = {}
    going_on = np.append(rounds.widths[1:], 0)
    for j, (span, width) in enumerate(zip(rounds.spans(), rounds.widths, strict=True)):
        before, product = product, {}
        for k, factor in ((slice(-1), historical), (slice(1, None), unforeseeable)):
            for key, so_far, term in _pairs(before, factor):
                if key not in product:
                    product[key] = np.zeros((j + 2, width))
                product[key][k] += so_far[:, :width] * term[span]
        if going_on[j] < width:
            ending = slice(going_on[j], width)
            for key, chances, terms in _pairs(_split_series(alpha1, alpha2, j + 1), product):
                if key not in density:
                    density[key] = np.zeros(rounds.units.size)
                np.einsum("k,ku->u", chances, terms[:, ending], out=density[key][ending])
    return rounds.total(log_scale), density


def _size_series(
    mu: float, delta: float, f: Floats, g: Floats, sizes: SizeTerms
) -> tuple[Taylor, Taylor]:
    """Each amount's historical and unforeseeable density."""
    exact, share, cost, span = sizes.exact, sizes.share[0], mu * sizes.amounts, sizes.span[0]
    pull, hazard = (delta + exact) * share, delta * span
    bends = {
        (_DELTA, _DELTA): -hazard,
        (_DELTA, _SIGMA): delta * share,
        (_SIGMA, _SIGMA): pull * (share - 1),
    }
    return (
        _series(f, {_MU: exact - cost}, {(_MU, _MU): -cost}),
        _series(g, {_DELTA: exact - hazard, _SIGMA: pull - exact}, bends),
    )


@lru_cache(maxsize=LONGEST_RECURSION)
def _split_series(alpha1: float, alpha2: float, amounts: int) -> Taylor:
    """w_k = (α1)_(m-k) (α2)_k / (α1 + α2)_m for k from 0 to m, less the streams' rough shares."""
    shapes, drawn = np.array([[alpha1], [alpha2], [alpha1 + alpha2]]), np.arange(amounts)
    parts, of_both = shapes[:2] / (shapes[:2] + drawn), shapes[:2] / (shapes[2] + drawn)
    rising = _from(1.0, ((shapes + drawn) / (shapes + 1)).cumprod(axis=1, dtype=np.float64))
    slopes, bends = (
        _from(0.0, np.cumsum(own, axis=1)) - shared.sum(axis=1, keepdims=True)
        for own, shared in ((parts, of_both), (parts * (1 - parts), of_both * (1 - of_both)))
    )
    return _series(
        rising[0, ::-1] * rising[1] / rising[2, -1],
        {_ALPHA1: slopes[0, ::-1], _ALPHA2: slopes[1]},
        {
            (_ALPHA1, _ALPHA1): bends[0, ::-1],
            (_ALPHA1, _ALPHA2): of_both[0] @ of_both[1],
            (_ALPHA2, _ALPHA2): bends[1],
        },
    )


def _from(start: float, rows: Floats) -> Floats:
    return np.hstack([np.full((len(rows), 1), start), rows])


def _series(
    value: Floats, slopes: dict[int, Floats], bends: dict[tuple[int, int], Floats]
) -> Taylor:
    """The Taylor series of a function, from its value and the derivatives of its logarithm."""
    series: Taylor = {(): value, **{(i,): value * slope for i, slope in slopes.items()}}
    for (i, j), bend in bends.items():
        second = series[i,] * slopes[j] + value * bend
        series[i, j] = second / 2 if i == j else second
    return series


def _pairs(first: Taylor, second: Taylor) -> Iterator[tuple[tuple[int, ...], Floats, Floats]]:
    """The coefficients whose products add up to each coefficient of the two series' product."""
    for one, left in first.items():
        for other, right in second.items():
            if len(one) + len(other) <= 2:
                yield tuple(sorted(one + other)), left, right
