"""The maximum-likelihood fit of claim counts: its starts, likelihood, E step and M step.

A point is (ln alpha1/beta, ln alpha2/beta, ln beta, logit p), with time in units in which the book
has one claim. The missing data are each unit's branch and, within it, the negative binomial's
clusters of claims (it is a Poisson number of logarithmic clusters), so the M step is closed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, gammaln, log_expit, logit, xlogy

from ..arrays import Floats, Ints
from ..model.params import Boundary, CountParams, Fit
from ..model.special import digamma_rising, log_rising, trigamma_rising
from .cells import CountCells, check_streams, checked_counts
from .likelihood import (
    CERTAIN,
    FAR,
    MOST_LOG_ODDS,
    TINY,
    Derivatives,
    Model,
    ParameterSpace,
    Starts,
    chunks,
    missing_information,
    mixing_score,
    responsibilities,
    symmetric,
)
from .search import LONE, Maximum, as_fit, find_maximum, stages_for

_COARSE, _FINE = 0.5, 0.02  # widths of bins, in the logarithm of exposure

# Starts: pairs of the active units' share, and the part of the intensity's variance they explain.
_MANY_SPLITS = [
    (share, part) for share in (0.97, 0.8, 0.5, 0.2, 0.05, 0.01, 1e-3) for part in (0.3, 0.9)
]
SEVERAL_COUNT_SPLITS = [(0.97, 0.6), (0.8, 0.9), (0.5, 0.9), (0.2, 0.9), (0.05, 0.4), (0.005, 0.3)]
FEW_COUNT_SPLITS = [(0.85, 0.9), (0.5, 0.9), (0.15, 0.7), (0.01, 0.3)]


def fit_counts(
    counts: ArrayLike,
    exposure: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    streams: int = 2,
    start: CountParams | None = None,
) -> Fit[CountParams]:
    """Fit a mixture of two negative binomials to claim counts.

    Parameters
    ----------
    counts
        Each unit's number of claims. A unit is a policy, or a period of the whole book.
    exposure
        Each unit's years of cover; 1 by default.
    weights
        How many units each row stands for; 1 by default.
    streams
        2, or 1 for a single negative binomial.
    start
        Parameters to try beside the usual starting points.

    Returns
    -------
    Fit[CountParams]
        The highest maximum of the likelihood that was found.
    """
    check_streams(streams)
    cells = CountCells.compressed(*checked_counts(counts, exposure, weights))
    return fit_count_cells(cells, streams=streams, start=start)


def fit_count_cells(
    cells: CountCells, *, streams: int = 2, start: CountParams | None = None
) -> Fit[CountParams]:
    time = 1 / cells.frequency
    cells = cells.in_units_of(time)
    space, fine = count_space(cells), cells.binned(_FINE)
    starts = [negative_binomial_start(fine)]
    if streams == 2:
        starts += [count_start_at(start, time)] if start else []
        starts.append(count_starts(fine, _MANY_SPLITS, outliers=3))
    models = [CountModel.of(space, [level]) for level in (fine.binned(_COARSE), fine, cells)]
    maximum = find_maximum(stages_for(*models), Starts.join(*starts))
    return as_count_fit(maximum, time, cells.weights, streams)


def as_count_fit(maximum: Maximum, time: float, weights: Floats, streams: int) -> Fit[CountParams]:
    """Report a maximum that was found in units of `time`, with or without credibility by tariff."""
    return as_fit(
        maximum,
        CountParams.from_estimates,
        units={"beta": time},
        n_parameters=maximum.x.size - (2 if streams == 1 else 0),
        unused=("alpha2", "p") if maximum.pinned[3] else (),
        boundary=count_boundary(maximum, weights) if streams == 2 else None,
    )


def count_boundary(maximum: Maximum, weights: Floats) -> Boundary | None:
    """Whether no unit, or only one, has an active second stream."""
    if maximum.pinned[3]:
        return Boundary.ONE_STREAM
    return Boundary.LONE_UNIT if expit(-maximum.x[3]) * weights.sum() < LONE else None


def count_start_at(params: CountParams, time: float) -> Starts:
    """Parameters as a start, for cells whose exposure is in units of `time`."""
    beta = params.beta / time
    with np.errstate(all="ignore"):
        logs = np.log(np.array([params.alpha1, params.alpha2, beta * beta]) / beta)
    return Starts.at(logs, params.p)


# Starting points, for cells with a frequency of 1


def negative_binomial_start(cells: CountCells) -> Starts:
    return Starts.of([0, 0, -np.log(_variance(cells)), CERTAIN], pin=[1, 3])


def count_starts(cells: CountCells, splits: list[tuple[float, float]], outliers: int) -> Starts:
    """Splits that match the mean and variance, and streams made for the few `outliers`."""
    share, part = np.array(splits).T
    variance = _variance(cells)
    mean2 = np.minimum(np.sqrt(part * variance / (share * (1 - share))), 0.95 / share)
    by_moments = _points(1 - share * mean2, mean2, (1 - part) * variance, share)
    return Starts.of(np.vstack([by_moments, _for_outliers(cells, variance, outliers)]))


def _for_outliers(cells: CountCells, variance: float, outliers: int) -> Floats:
    """A branch for each of the `outliers` units with most surprisingly many claims, and for the one
    with most surprisingly few."""
    n, t, w = cells
    beta = 1 / variance
    deviance = xlogy(n, n / t) - (n + beta) * np.log((n + beta) / (t + beta))
    order = np.argsort(np.sign(n - t) * np.where(w > 0, deviance, 0), kind="stable")
    high, low = order[np.maximum(order.size - 4 ** np.arange(outliers), 0)], order[:1]
    rare = np.minimum(
        2 * 4.0 ** np.arange(outliers) * max(w[w > 0].min(), 1e-9 * w.sum()) / w.sum(), 0.3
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


# The likelihood: E step, M step and derivatives


def count_space(cells: CountCells) -> ParameterSpace:
    """The box for cells with a frequency of 1."""
    top = np.log(1e3 * (1 + (cells.counts / cells.exposure).max()))
    far, longest = np.log(FAR), np.log(cells.exposure.max())
    return ParameterSpace(
        names=("alpha1", "alpha2", "beta", "p"),
        basis=np.array([[1.0, 0, 1, 0], [0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1]]),
        lower=np.array([-far, -2 * far, np.log(cells.exposure.min()) - 2 * far, -MOST_LOG_ODDS]),
        upper=np.array([top, top, longest + far, MOST_LOG_ODDS]),
        boundaries={
            (2, 1): Boundary.POISSON,
            (0, -1): Boundary.NO_HISTORICAL,
            (3, -1): Boundary.ALWAYS_ACTIVE,
        },
        # A count's log-probability is a few units, but is what remains of ln n! and of n times
        # the logarithm of a shape, which can be FAR times the count.
        cancelled=float((cells.weights * cells.counts) @ (np.log1p(cells.counts) + far)),
    )


class CountSums(NamedTuple):
    """Expected sufficient statistics. `decay` sums ln(1 + t/beta); `credibility`, t/(beta+t)."""

    dormant: Floats
    active: Floats
    clusters1: Floats
    clusters2: Floats
    decay: Floats
    decay_active: Floats
    credibility: Floats
    credibility_active: Floats
    discounted_claims: Floats


class CountTerms(NamedTuple):
    """A value for each point and cell. `rising` holds the derivatives of ln Γ(a + n)/Γ(a): the
    first for the dormant and the active shape, then the second for both if they were asked for."""

    log_dormant: Floats
    log_active: Floats
    counts: Floats
    weights: Floats
    decay: Floats
    credibility: Floats
    rest: Floats
    rising: Floats

    def responsibilities(self) -> tuple[Floats, Floats, Floats]:
        return responsibilities(self.log_dormant, self.log_active, self.weights)


@dataclass(frozen=True, eq=False)
class CountModel(Model):
    """The likelihood of counts. Each array has one row, or a row for each point's own sample.

    `levels` are the distinct counts, and a cell's count is `levels[level]`.
    """

    levels: Floats
    level: Ints
    counts: Floats
    exposure: Floats
    weights: Floats

    @classmethod
    def of(cls, space: ParameterSpace, samples: Sequence[CountCells]) -> Self:
        """The likelihood of one sample, or of several samples that have equally many cells."""
        if len(samples) == 1:  # a large book's, which is not copied
            n, t, w = (column[None] for column in samples[0])
        else:
            n, t, w = (np.stack(column) for column in zip(*samples, strict=True))
        level = np.cumsum(np.diff(n, prepend=n[:, :1]) != 0, axis=1)
        levels = np.zeros((len(n), level.max() + 1))
        np.put_along_axis(levels, level, n, axis=1)
        return cls(space, levels, level, n, t, w)

    def pick(self, rows: Ints) -> Self:
        if len(self.counts) == 1:
            return self
        cells = self.counts[rows], self.exposure[rows], self.weights[rows]
        return type(self)(self.space, self.levels[rows], self.level[rows], *cells)

    def e_step(self, x: Floats) -> tuple[Floats, CountSums]:
        natural, totals = self.space.natural(x), np.zeros((1 + len(CountSums._fields), len(x)))
        for terms in self.terms(natural):
            loglik, dormant, active = terms.responsibilities()
            totals += [loglik, *count_sums(natural, terms, dormant, active)]
        return totals[0], CountSums(*totals[1:])

    def m_step(self, x: Floats, sums: CountSums) -> Floats:
        return self.space.point(count_update(self.space.natural(x), sums))

    def derivatives(self, x: Floats) -> Derivatives:
        natural, totals = self.space.natural(x), np.zeros((1 + len(CountSums._fields), len(x)))
        hessian = np.zeros((len(x), 4, 4))
        for terms in self.terms(natural, curvature=True):
            loglik, dormant, active = terms.responsibilities()
            sums = count_sums(natural, terms, dormant, active)
            totals += [loglik, *sums]
            unknown_branch = missing_information(count_gaps(natural, terms), dormant, active)
            hessian += count_curvature(natural, terms, dormant, active, sums) + unknown_branch
        return self.space.derivatives(
            totals[0], count_score(natural, CountSums(*totals[1:])), hessian
        )

    def terms(self, natural: Floats, *, curvature: bool = False) -> Iterator[CountTerms]:
        """The terms of each chunk of cells."""
        alpha1, alpha2, beta = np.exp(natural[:3])
        shapes = np.stack([alpha1, alpha1 + alpha2])
        priors = log_expit(np.stack([natural[3], -natural[3]])) - gammaln(self.levels + 1)
        tables = [priors + log_rising(shapes, self.levels), digamma_rising(shapes, self.levels)]
        tables += [trigamma_rising(shapes, self.levels)] if curvature else []
        table = np.concatenate(tables).reshape(2 * len(tables), -1)
        offsets = self.levels.shape[1] * np.arange(len(beta))[:, None]
        for chunk in chunks(self.counts.shape[1]):
            n, t, w = self.counts[:, chunk], self.exposure[:, chunk], self.weights[:, chunk]
            looked_up = table.take(self.level[:, chunk] + offsets, axis=1)
            odds = t / beta
            decay, rest = np.log1p(odds), 1 / (1 + odds)
            credibility = odds * rest
            dormant, active = looked_up[:2] + (n * np.log(credibility) - shapes * decay)
            yield CountTerms(dormant, active, n, w, decay, credibility, rest, looked_up[2:])


def count_sums(natural: Floats, terms: CountTerms, dormant: Floats, active: Floats) -> CountSums:
    """The statistics, given the weight of each cell in each branch."""
    alpha1, alpha2 = np.exp(natural[:2, :, 0])
    rising_active = np.vecdot(active, terms.rising[1])
    return CountSums(
        dormant=dormant.sum(axis=1),
        active=active.sum(axis=1),
        clusters1=alpha1 * (np.vecdot(dormant, terms.rising[0]) + rising_active),
        clusters2=alpha2 * rising_active,
        decay=np.vecdot(terms.weights, terms.decay),
        decay_active=np.vecdot(active, terms.decay),
        credibility=np.vecdot(terms.weights, terms.credibility),
        credibility_active=np.vecdot(active, terms.credibility),
        discounted_claims=np.vecdot(terms.weights * terms.counts, terms.rest),
    )


def count_update(natural: Floats, sums: CountSums) -> Floats:
    """The shapes given beta, then beta given the shapes, and p; as logarithms and log-odds."""
    alpha1 = np.maximum(sums.clusters1, TINY) / sums.decay
    alpha2 = np.maximum(sums.clusters2, TINY) / (sums.decay_active + TINY)
    shape = alpha1 * (sums.dormant + sums.active) + alpha2 * sums.active
    log_beta = natural[2, :, 0] - np.log1p(
        np.maximum(-_beta_score(alpha1, alpha2, sums) / shape, -0.999)
    )
    odds = np.log(sums.dormant + TINY) - np.log(sums.active + TINY)
    return np.stack([np.log(alpha1), np.log(alpha2), log_beta, odds], axis=1)


def count_score(natural: Floats, sums: CountSums) -> Floats:
    """Derivatives in ln alpha1, ln alpha2, ln beta and logit p."""
    (alpha1, alpha2), odds = np.exp(natural[:2, :, 0]), natural[3, :, 0]
    slopes = [
        sums.clusters1 - alpha1 * sums.decay,
        sums.clusters2 - alpha2 * sums.decay_active,
        _beta_score(alpha1, alpha2, sums),
        mixing_score(sums.dormant, sums.active, odds),
    ]
    return np.stack(slopes, axis=1)


def _beta_score(alpha1: Floats, alpha2: Floats, sums: CountSums) -> Floats:
    return alpha1 * sums.credibility + alpha2 * sums.credibility_active - sums.discounted_claims


def count_curvature(
    natural: Floats, terms: CountTerms, dormant: Floats, active: Floats, sums: CountSums
) -> Floats:
    """The Hessian that there would be if each unit's branch were known."""
    shape1, shape2 = np.exp(natural[:2])
    alpha1, alpha2, odds = shape1[:, 0], shape2[:, 0], natural[3, :, 0]
    bend0, bend1 = terms.rising[2:]
    bend_active = np.vecdot(active, bend1)
    bend = np.vecdot(dormant, bend0) + bend_active
    posterior_shapes = terms.weights * (shape1 + terms.counts) + active * shape2
    complete = {
        (0, 0): sums.clusters1 - alpha1 * sums.decay + alpha1**2 * bend,
        (0, 1): alpha1 * alpha2 * bend_active,
        (1, 1): sums.clusters2 - alpha2 * sums.decay_active + alpha2**2 * bend_active,
        (0, 2): alpha1 * sums.credibility,
        (1, 2): alpha2 * sums.credibility_active,
        (2, 2): -np.vecdot(posterior_shapes, terms.credibility * terms.rest),
        (3, 3): -(sums.dormant + sums.active) * expit(odds) * expit(-odds),
    }
    return symmetric(4, complete)


def count_gaps(natural: Floats, terms: CountTerms) -> list[Floats]:
    """The active branch's scores less the dormant one's, in ln alpha1, ln alpha2 and ln beta."""
    (alpha1, alpha2), (dormant, active) = np.exp(natural[:2]), terms.rising[:2]
    return [
        alpha1 * (active - dormant),
        alpha2 * (active - terms.decay),
        alpha2 * terms.credibility,
    ]
