"""The tests of a fit to claim sizes, and the search for amounts that are far too frequent."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import expit, gammainc, logit

from ..arrays import Floats, Ints
from ..fitting.cells import SizeCells, checked_amounts
from ..fitting.likelihood import TINY, Starts
from ..fitting.search import local_maxima
from ..fitting.size_fit import (
    FEW_SIZE_SPLITS,
    SizeModel,
    exponential_start,
    fit_sizes,
    size_space,
    size_start_at,
    size_starts,
)
from ..model.params import Fit, SizeParams
from ..model.sizes import log_survival, quantile, survival
from .bootstrap import (
    ANDERSON_DARLING,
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

_TESTS_OF_FIT = CHI_SQUARE, KOLMOGOROV_SMIRNOV, ANDERSON_DARLING
_TOO_FEW = "fewer than two amounts are known exactly"

# Replicates are drawn from a size law that is cut into a few dozen cells.
_BODY_CELLS, _TAIL_RATIO = 32, 2.2
# The outermost cells expect this many claims, so that replicates have extreme amounts too.
_RAREST = 0.003
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_STEPS = 25  # Newton steps in a refit

# A point mass has this share of all amounts, and is several times as frequent as its neighbours.
_LEAST_SHARE = 0.005
_NEIGHBOURS, _TIMES_NEIGHBOURS = 10, 5.0
_CHANCE = 1e-6


def size_tests(
    amounts: ArrayLike, *, limit: float | None = None, replicates: int = 99, seed: int = 0
) -> list[TestResult]:
    """Fit claim amounts, and test the fit.

    Parameters
    ----------
    amounts
        Each claim's amount, above 0.
    limit
        Amounts at or above it are censored there. None means no limit.
    replicates
        The number of bootstrap samples. The smallest p-value is 1 / (replicates + 1).
    seed
        The same seed gives the same p-values.

    Returns
    -------
    list[TestResult]
        Chi-square, Kolmogorov–Smirnov, Anderson–Darling, and the likelihood ratio of two streams
        against one.
    """
    fits = fit_sizes(amounts, limit=limit), fit_sizes(amounts, limit=limit, streams=1)
    bootstrap = size_bootstrap(amounts, limit, *fits, seed)
    return with_p_values(bootstrap, replicate(bootstrap, range(replicates)))


@dataclass(frozen=True, eq=False)
class GriddedLaw:
    """A size law cut into cells, from which samples are drawn and refitted.

    Two Gauss nodes in each cell share its probability, and a node at the limit has the rest.
    `edges` are the cells' upper ends; without a limit the last cell has none.
    """

    params: SizeParams
    claims: int
    edges: Floats
    nodes: SizeCells

    @classmethod
    def of(cls, params: SizeParams, claims: int, limit: float | None) -> Self:
        censored = 0.0 if limit is None else float(survival(params, limit))
        levels = _levels(claims) * (1 - censored)
        widths = np.diff(levels)
        inside = (levels[:-1, None] + widths[:, None] * _GAUSS).ravel()
        nodes = _amounts(params, inside), np.ones(inside.size), np.repeat(widths / 2, 2)
        edges = _amounts(params, levels[1:-1])
        if limit is not None and censored * claims > 1e-6:
            nodes = map(np.append, nodes, (limit, 0.0, censored))
            edges = np.append(edges, limit)
        return cls(params, claims, edges, SizeCells(*nodes))

    def draw(self, generators: list[Generator]) -> Floats:
        """A row for each generator, with the number of claims at each node."""
        chances = self.nodes.weights / self.nodes.weights.sum()
        return np.array([rng.multinomial(self.claims, chances) for rng in generators], dtype=float)

    def above(self, samples: Floats) -> Floats:
        """How many claims of each sample lie above each edge, or at the limit."""
        return self.claims - np.cumsum(samples, axis=1)[:, 1::2][:, : self.edges.size]

    def refit(
        self, samples: Floats, nu: float | None, splits: list[tuple[float, int]], outliers: int
    ) -> tuple[list[SizeParams], Floats]:
        """Each sample's best parameters, and twice their gain over one stream."""
        y, exact, _ = self.nodes
        space = size_space(self.nodes)
        starts = []
        for weights in samples:
            cells = SizeCells(y, exact, weights)
            starts.append(exponential_start(cells, space))
            starts += [] if nu == 1 else [self._starts(cells, nu, splits, outliers)]
        points = Starts.join(*starts)
        each = len(points.x) // len(samples)
        model = SizeModel(space, SizeCells(y, exact, np.repeat(samples, each, axis=0)))
        x, loglik = local_maxima(model, points, _STEPS)
        loglik = loglik.reshape(-1, each)
        best = np.nanargmax(loglik, axis=1) + each * np.arange(len(samples))
        natural = space.natural(x[best])[:, :, 0]
        columns = *np.exp(natural[:3]), expit(natural[3])
        params = [SizeParams(*row) for row in zip(*columns, strict=True)]
        return params, 2 * (loglik.flat[best] - loglik[:, 0])

    def _starts(
        self, cells: SizeCells, nu: float | None, splits: list[tuple[float, int]], outliers: int
    ) -> Starts:
        given = [size_start_at(self.params, 1.0)] if self.params.nu < 1 else []
        starts = Starts.join(size_starts(cells, splits, outliers), *given)
        if nu is None:
            return starts
        starts.x[:, 3] = np.clip(logit(nu), -700, 700)
        return Starts.of(starts.x, pin=[3])


def _levels(claims: int) -> Floats:
    """Probabilities from 0 to 1: even steps in the body, geometric ones in the tails."""
    steps = np.log(claims / _BODY_CELLS / _RAREST) / np.log(_TAIL_RATIO)
    tail = _TAIL_RATIO ** -np.arange(np.ceil(steps), 0, -1) / _BODY_CELLS
    body = np.arange(1, _BODY_CELLS) / _BODY_CELLS
    return np.concatenate([[0], tail, body, 1 - tail[::-1], [1]])


def _amounts(params: SizeParams, levels: Floats) -> Floats:
    return quantile(params, levels).clip(1e-60, 1e60)


@dataclass(frozen=True, eq=False)
class SizeBootstrap(Bootstrap):
    """A bootstrap of amounts, which are in units of their median.

    `nu` is the weight that refits keep fixed, if any. `cuts` are the indices of the edges that
    bound the chi-square cells.
    """

    law: GriddedLaw
    null: GriddedLaw
    nu: float | None
    cuts: Ints

    def fit_statistics(self, generators: list[Generator]) -> Floats:
        samples = self.law.draw(generators)
        refits, _ = self.law.refit(samples, self.nu, FEW_SIZE_SPLITS[1:], outliers=0)
        pairs = zip(refits, self.law.above(samples), strict=True)
        return np.array(
            [_statistics(params, above, self.law, self.cuts) for params, above in pairs]
        )

    def likelihood_ratios(self, generators: list[Generator]) -> Floats:
        return self.null.refit(self.null.draw(generators), self.nu, FEW_SIZE_SPLITS, outliers=2)[1]


def size_bootstrap(
    amounts: ArrayLike,
    limit: float | None,
    fit: Fit[SizeParams],
    one_stream_fit: Fit[SizeParams],
    seed: int,
) -> Bootstrap:
    """Measure the statistics of `fit`, and its gain over one stream, ready for `replicate`."""
    cells = SizeCells.of(checked_amounts(amounts, limit), limit)
    money, claims = float(cells.quantile(0.5)), int(cells.weights.sum())
    cells, limit = cells.in_units_of(money), None if limit is None else limit / money
    law, null = (
        GriddedLaw.of(_in_units_of(params, money), claims, limit)
        for params in (fit.params, one_stream_fit.params)
    )
    cuts = merged_cuts(claims * survival(law.params, law.edges), claims, LEAST_EXPECTED)
    below = np.append(0, np.cumsum(cells.weights))[np.searchsorted(cells.amounts, law.edges)]
    statistics = _statistics(law.params, claims - below, law, cuts)
    reported = statistics[0], *_exact_distances(law.params, cells, limit)
    results = [TestResult(*pair, None) for pair in zip(_TESTS_OF_FIT, reported, strict=True)]
    if cuts.size == 0:
        results[0] = untested(CHI_SQUARE, TOO_FEW_CELLS)
    if cells.weights @ cells.exact < 2:
        results = [untested(test, _TOO_FEW) for test in _TESTS_OF_FIT]
    return SizeBootstrap(
        seed=seed,
        results=(*results, likelihood_ratio(fit, one_stream_fit)),
        observed=statistics,
        law=law,
        null=null,
        nu=None if fit.n_parameters == 4 else fit.params.nu,
        cuts=cuts,
    )


def _in_units_of(params: SizeParams, money: float) -> SizeParams:
    return SizeParams(params.mu * money, params.delta, params.sigma / money, params.nu)


def _statistics(params: SizeParams, above: Floats, law: GriddedLaw, cuts: Ints) -> list[float]:
    """The three statistics, from the number of claims above each of the law's edges."""
    beyond = survival(params, law.edges)
    gaps = above / law.claims - beyond
    chances = between(beyond, 1.0)
    weights = (chances[:-1] + chances[1:]) / 2 / np.maximum(beyond * (1 - beyond), 1e-15)
    cells = between(above[cuts], law.claims), law.claims * between(beyond[cuts], 1.0)
    return [float(chi_square(*cells)), np.abs(gaps).max(), law.claims * np.vecdot(gaps**2, weights)]


def _exact_distances(
    params: SizeParams, cells: SizeCells, limit: float | None
) -> tuple[float, float]:
    """Kolmogorov–Smirnov's and Anderson–Darling's statistics, over all amounts below the limit."""
    claims, seen = cells.weights.sum(), cells.exact == 1
    # The sample's distribution function is `level` from each amount to the next.
    level = np.append(0, np.cumsum(cells.weights[seen])) / claims
    log_beyond = log_survival(
        params, np.append(cells.amounts[seen], limit or np.finfo(float).max ** 0.5)
    )
    log_beyond = np.append(0, np.minimum(log_beyond, 0))
    law = -np.expm1(log_beyond)
    law[-1] = 1.0 if limit is None else law[-1]
    largest = max(np.abs(level - law[:-1]).max(), np.abs(level - law[1:]).max())
    lower = level**2 @ np.diff(np.log(np.maximum(law, TINY)))
    upper = (1 - level) ** 2 @ np.diff(log_beyond)
    return float(largest), float(claims * (lower - upper - law[-1]))


def point_masses(amounts: ArrayLike) -> list[tuple[float, float]]:
    """Each amount that is far too frequent, and its share of all amounts; most frequent first.

    An amount is compared with the distinct amounts around it, so rounding alone makes none.
    """
    values, times = np.unique(np.asarray(amounts, dtype=np.float64), return_counts=True)
    found = []
    for place in np.flatnonzero(times >= _LEAST_SHARE * times.sum()):
        around = np.append(times[:place][-_NEIGHBOURS:], times[place + 1 :][:_NEIGHBOURS])
        usual = _TIMES_NEIGHBOURS * float(np.median(around)) if around.size > 2 else 1.0
        # The chance that a Poisson count with that mean is so high.
        if gammainc(times[place], usual) < _CHANCE:
            found.append((float(values[place]), float(times[place] / times.sum())))
    return sorted(found, key=lambda mass: -mass[1])
