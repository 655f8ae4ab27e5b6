"""The tests of a fit to claim counts: chi-square, Kolmogorov–Smirnov and the likelihood ratio."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import expit

from ..arrays import Floats, totals
from ..fitting.cells import EXACT_GRID, CountCells, checked_counts, grid_weights, run_starts
from ..fitting.count_fit import (
    FEW_COUNT_SPLITS,
    SEVERAL_COUNT_SPLITS,
    CountModel,
    count_space,
    count_start_at,
    count_starts,
    fit_counts,
    negative_binomial_start,
)
from ..fitting.likelihood import ParameterSpace, Starts
from ..fitting.search import local_maxima
from ..model.counts import log_pmf, probability_above
from ..model.params import CountParams, Fit
from .bootstrap import (
    CHI_SQUARE,
    KOLMOGOROV_SMIRNOV,
    LEAST_EXPECTED,
    TOO_FEW_CELLS,
    Bootstrap,
    TestResult,
    between,
    chi_square,
    likelihood_ratio,
    merged_cuts,
    replicate,
    untested,
    with_p_values,
)

_MOST_EXPOSURES = 600  # distinct ones; more are put on a grid
_CLASSES = 10  # of exposure, in a replicate
_DISTANCE_STEPS = 60  # the counts at which a replicate's Kolmogorov–Smirnov distance is taken
_STEPS = 25  # Newton steps in a refit
# Samples are padded to a multiple of this, by their own size, so a refit never depends on others.
_PADDING = 16


def count_tests(
    counts: ArrayLike, exposure: ArrayLike | None = None, *, replicates: int = 99, seed: int = 0
) -> list[TestResult]:
    """Fit claim counts, and test the fit.

    Parameters
    ----------
    counts
        Each unit's number of claims. A unit is a policy, or a period of the whole book.
    exposure
        Each unit's years of cover; 1 by default.
    replicates
        The number of bootstrap samples. The smallest p-value is 1 / (replicates + 1).
    seed
        The same seed gives the same p-values.

    Returns
    -------
    list[TestResult]
        Chi-square, Kolmogorov–Smirnov, and the likelihood ratio of two streams against one.
    """
    fits = fit_counts(counts, exposure), fit_counts(counts, exposure, streams=1)
    bootstrap = count_bootstrap(CountCells.of(*checked_counts(counts, exposure)), *fits, seed)
    return with_p_values(bootstrap, replicate(bootstrap, range(replicates)))


# Observed against expected numbers of units, by their claim counts


@dataclass(frozen=True, eq=False)
class CountTable:
    """A cell holds the units with `low` to `high` claims. The last `high` is infinite."""

    low: Floats
    high: Floats
    observed: Floats
    expected: Floats


class Exposures(NamedTuple):
    """Exposures in rising order, and the number of units that have each."""

    exposure: Floats
    units: Floats

    @classmethod
    def of(cls, cells: CountCells) -> "Exposures":
        """The distinct exposures, in rising order."""
        distinct, place = np.unique(cells.exposure, return_inverse=True)
        return cls(distinct, totals(place, cells.weights))

    def compressed(self) -> "Exposures":
        """Many exposures as weights on a grid, over which smooth functions have the same sums."""
        if self.exposure.size <= _MOST_EXPOSURES:
            return self
        middle = self.quartiles()[1]
        nodes, _, weights = grid_weights([self.exposure / middle], np.inf, EXACT_GRID, [self.units])
        return Exposures(nodes * middle, weights[0])

    def quartiles(self) -> Floats:
        up_to = np.cumsum(self.units)
        return self.exposure[np.searchsorted(up_to, np.arange(1, 4) * up_to[-1] // 4, side="right")]

    def expected_above(self, params: CountParams, cuts: Floats) -> Floats:
        """How many units should have more claims than each cut."""
        chances = probability_above(params, cuts[:, None], self.exposure)
        return np.maximum(np.vecdot(chances, self.units), 0)


def count_table(
    params: CountParams, units: CountCells, cells: CountTable | None = None
) -> CountTable:
    """The chi-square test's table, or one with the same cells as `cells`.

    Each unit is expected by its own exposure.
    """
    sample, exposures = _units_by_count(units), Exposures.of(units).compressed()
    total = float(sample.weights.sum())
    cuts = _cuts(params, sample, exposures, LEAST_EXPECTED) if cells is None else cells.high[:-1]
    return CountTable(
        low=np.append(0.0, cuts + 1),
        high=np.append(cuts, np.inf),
        observed=between(_observed_above(sample, cuts), total),
        expected=np.maximum(between(exposures.expected_above(params, cuts), total), 0),
    )


def _units_by_count(units: CountCells) -> CountCells:
    """How many units have each count, whatever their exposure."""
    firsts = run_starts(units.counts)
    return CountCells(
        units.counts[firsts], np.ones(firsts.size), np.add.reduceat(units.weights, firsts)
    )


def _cuts(params: CountParams, sample: CountCells, exposures: Exposures, least: float) -> Floats:
    """The highest count of each cell but the last, when each must expect `least` units."""
    low, high = max(sample.counts[0] - 1, 0), sample.counts[-1]
    spaced = np.arange(min(high, 64) + 1), np.linspace(low, high, 400), np.geomspace(1, high, 100)
    candidates = np.unique(np.concatenate(spaced).round())
    above = exposures.expected_above(params, candidates)
    return candidates[merged_cuts(above, sample.weights.sum(), least)]


def _observed_above(sample: CountCells, cuts: Floats) -> Floats:
    """How many units have more claims than each cut."""
    from_top = np.append(np.cumsum(sample.weights[::-1])[::-1], 0)
    return from_top[np.searchsorted(sample.counts, cuts, side="right")]


# The test statistics


@dataclass(frozen=True, eq=False)
class CountBootstrap(Bootstrap):
    """A bootstrap of counts, whose replicates have the book's units in a few classes of exposure.

    `cuts` bound the chi-square cells, and the Kolmogorov–Smirnov distance is taken at `steps`.
    """

    params: CountParams
    null: CountParams
    two_streams: bool
    classes: Exposures
    space: ParameterSpace
    cuts: Floats
    steps: Floats

    def fit_statistics(self, generators: list[Generator]) -> Floats:
        samples = _draw_samples(self.params, self.classes, generators)
        refits = _refits(
            samples, self.space, FEW_COUNT_SPLITS if self.two_streams else [], 1, self.params
        )
        return np.array(
            [
                _statistics(refit.params, sample, self.classes, self.cuts, self.steps)
                for refit, sample in zip(refits, samples, strict=True)
            ]
        )

    def likelihood_ratios(self, generators: list[Generator]) -> Floats:
        samples = _draw_samples(self.null, self.classes, generators)
        return np.array(
            [refit.ratio for refit in _refits(samples, self.space, SEVERAL_COUNT_SPLITS, 2)]
        )


def count_bootstrap(
    units: CountCells, fit: Fit[CountParams], one_stream_fit: Fit[CountParams], seed: int
) -> Bootstrap:
    """Measure the statistics of `fit`, and its gain over one stream, ready for `replicate`."""
    sample, distinct = _units_by_count(units), Exposures.of(units)
    exposures, classes = distinct.compressed(), _classes(distinct)
    total, claims = sample.weights.sum(), float(sample.weights @ sample.counts)
    cuts = _cuts(fit.params, sample, exposures, LEAST_EXPECTED)
    steps = _cuts(fit.params, sample, exposures, min(LEAST_EXPECTED, total / _DISTANCE_STEPS))
    statistics = _statistics(fit.params, sample, exposures, cuts, steps)
    jumps = np.union1d(sample.counts, np.maximum(sample.counts - 1, 0))
    above = _observed_above(sample, jumps), exposures.expected_above(fit.params, jumps)
    results = [
        TestResult(CHI_SQUARE, statistics[0], None),
        TestResult(KOLMOGOROV_SMIRNOV, _distance(*above, total), None),
    ]
    if cuts.size == 0:
        results[0] = untested(CHI_SQUARE, TOO_FEW_CELLS)
    if total <= 1:
        results[1] = untested(KOLMOGOROV_SMIRNOV, "there is only one unit")
    # Wide enough for any replicate: the highest count at the lowest exposure.
    widest = CountCells(np.full(classes.units.size, sample.counts[-1]), *classes)
    return CountBootstrap(
        seed=seed,
        results=(*results, likelihood_ratio(fit, one_stream_fit)),
        observed=statistics,
        params=fit.params,
        null=one_stream_fit.params,
        two_streams=fit.n_parameters > one_stream_fit.n_parameters,
        classes=classes,
        space=count_space(widest.in_units_of(float(classes.exposure @ classes.units) / claims)),
        cuts=cuts,
        steps=steps,
    )


def _classes(distinct: Exposures) -> Exposures:
    """Classes of equal width in the cube root, which keeps both the largest units and the
    typical ones apart."""
    t = distinct.exposure
    root = np.cbrt(t / t[-1])
    span = max(1 - root[0], 1e-9) * (1 + 1e-9)
    by_rank = np.searchsorted(distinct.quartiles(), t, side="right")
    firsts = run_starts(np.floor((_CLASSES - 3) * (root - root[0]) / span), by_rank)
    units = np.add.reduceat(distinct.units, firsts)
    return Exposures(np.add.reduceat(t * distinct.units, firsts) / units, units)


def _statistics(
    params: CountParams, sample: CountCells, exposures: Exposures, cuts: Floats, steps: Floats
) -> tuple[float, float]:
    """Chi-square and the distance. Cuts and steps are mostly the same counts."""
    total, at = sample.weights.sum(), np.union1d(cuts, steps)
    observed, expected = _observed_above(sample, at), exposures.expected_above(params, at)
    cut, step = np.searchsorted(at, cuts), np.searchsorted(at, steps)
    cells = between(observed[cut], total), between(expected[cut], total)
    return float(chi_square(*cells)), _distance(observed[step], expected[step], total)


def _distance(observed: Floats, expected: Floats, total: float) -> float:
    return float(np.abs(observed - expected).max(initial=0) / total)


# Replicates: samples drawn from a fitted law, and refitted many at once


class Refit(NamedTuple):
    """The best parameters, and twice their log-likelihood's gain over one stream."""

    params: CountParams
    ratio: float


def _draw_samples(
    params: CountParams, classes: Exposures, generators: list[Generator]
) -> list[CountCells]:
    """A sample for each generator. Like any sample that could be fitted, each has a claim."""
    chances = _chances(params, classes)

    def draw(rng: Generator) -> CountCells:
        if chances is None:
            return _draw_units(params, classes, rng)
        units = rng.multinomial(classes.units.astype(np.int64), chances).T
        counts, which = np.nonzero(units)
        weights = units[counts, which].astype(np.float64)
        return CountCells(counts.astype(np.float64), classes.exposure[which], weights)

    samples = []
    for rng in generators:
        while not (sample := draw(rng)).counts.any():
            pass
        samples.append(sample)
    return samples


def _refits(
    samples: list[CountCells],
    space: ParameterSpace,
    splits: list[tuple[float, float]],
    outliers: int,
    start: CountParams | None = None,
) -> list[Refit]:
    """Refit each sample from one stream, from `start`, and from the `count_starts`, if any."""

    def starts_for(cells: CountCells, time: float) -> Starts:
        given = [count_start_at(start, time)] if start and start.p < 1 else []
        spread = [count_starts(cells, splits, outliers)] if splits else []
        return Starts.join(negative_binomial_start(cells), *given, *spread)

    by_width, refits = defaultdict(list), {}
    for index, sample in enumerate(samples):
        by_width[-(-sample.counts.size // _PADDING) * _PADDING].append(index)
    for width, indices in by_width.items():
        times = [1 / samples[index].frequency for index in indices]
        scaled = [samples[i].in_units_of(time) for i, time in zip(indices, times, strict=True)]
        starts = list(map(starts_for, scaled, times))
        model = CountModel.of(space, [_padded(sample, width) for sample in scaled])
        each = len(starts[0].x)
        model = model.pick(np.repeat(np.arange(len(indices)), each))
        x, loglik = local_maxima(model, Starts.join(*starts), _STEPS)
        ends = zip(x.reshape(-1, each, 4), loglik.reshape(-1, each), times, strict=True)
        refits.update(zip(indices, (_best(space, *end) for end in ends), strict=True))
    return [refits[index] for index in range(len(samples))]


def _chances(params: CountParams, classes: Exposures) -> Floats | None:
    """Each class's law of counts, if that table is smaller than the book."""
    shape, scale = params.alpha1 + params.alpha2, classes.exposure.max() / params.beta
    highest = shape * scale + 12 * np.sqrt(shape * scale * (1 + scale)) + 30 * (1 + scale)
    if highest * classes.units.size > classes.units.sum():
        return None
    chances = np.exp(log_pmf(params, np.arange(np.ceil(highest)), classes.exposure[:, None]))
    return chances / chances.sum(axis=1, keepdims=True)


def _draw_units(params: CountParams, classes: Exposures, rng: Generator) -> CountCells:
    t = np.repeat(classes.exposure, classes.units.astype(np.int64))
    shapes = params.alpha1 + params.alpha2 * (rng.random(t.size) >= params.p)
    expected = np.minimum(rng.gamma(shapes) * t / params.beta, 1e18)
    return CountCells.of(rng.poisson(expected).astype(np.float64), t, np.ones(t.size))


def _padded(cells: CountCells, width: int) -> CountCells:
    places = np.arange(width)
    n, t, w = (column.take(places, mode="clip") for column in cells)
    return CountCells(n, t, w * (places < cells.counts.size))


def _best(space: ParameterSpace, x: Floats, loglik: Floats, time: float) -> Refit:
    best = int(np.nanargmax(loglik))
    natural = space.natural(x[[best]]).ravel()
    alpha1, alpha2, beta = np.exp(natural[:3]).tolist()
    params = CountParams(alpha1, alpha2, beta * time, float(expit(natural[3])))
    return Refit(params, 2 * float(loglik[best] - loglik[0]))
