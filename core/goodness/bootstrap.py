"""The parametric bootstrap that the tests of fit share.

Reported distances are exact, but for a p-value, sample and replicates are measured on one grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Ints
from ..model.params import Fit
from ..progress import step

CHI_SQUARE = "chi_square"
KOLMOGOROV_SMIRNOV = "kolmogorov_smirnov"
ANDERSON_DARLING = "anderson_darling"
LIKELIHOOD_RATIO = "likelihood_ratio"

LEAST_EXPECTED = 5.0
NO_REPLICATES = "No replicates were drawn."
TOO_FEW_CELLS = "the sample fills only one cell with an expected count of 5"

# Refits stop this close to their maximum, so statistics that differ by less are tied.
_TIES = {CHI_SQUARE: 1e-3, LIKELIHOOD_RATIO: 1e-3}
# Enough to keep NumPy busy, and few enough to stay in the processor's cache.
_BATCH = 50


@dataclass(frozen=True)
class TestResult:
    """The outcome of one test of fit.

    Parameters
    ----------
    test
        The test's name, such as "chi_square".
    statistic, p_value
        None where the test could not be made.
    note
        Why a figure is None.
    """

    __test__ = False

    test: str
    statistic: float | None
    p_value: float | None
    note: str | None = None


@dataclass(frozen=True, eq=False)
class Bootstrap(ABC):
    """All that a worker needs to draw and refit replicates of one fit. It holds no policy's data.

    `results` has each test's statistic as reported, still without a p-value, with the likelihood
    ratio last. `observed` has the other statistics as a replicate would measure them.
    """

    seed: int
    results: tuple[TestResult, ...]
    observed: Sequence[float]

    @abstractmethod
    def fit_statistics(self, generators: list[Generator]) -> Floats:
        """Statistics of samples from the fitted law, each against its own refit."""

    @abstractmethod
    def likelihood_ratios(self, generators: list[Generator]) -> Floats:
        """Twice what a second stream gains, on samples from the one-stream law."""


@step("Bootstrap the tests")
def replicate(bootstrap: Bootstrap, indices: range) -> Floats:
    """A row of statistics for each replicate. A row depends only on the bootstrap and its index."""
    rows = np.zeros((len(indices), len(bootstrap.results)))
    *of_fit, ratio = (result.statistic for result in bootstrap.results)
    for first in range(0, len(indices), _BATCH):
        batch = slice(first, first + _BATCH)
        generators = partial(_generators, bootstrap.seed, indices[batch])
        if any(statistic is not None for statistic in of_fit):
            rows[batch, :-1] = bootstrap.fit_statistics(generators(stream=0))
        # No replicate can gain less than nothing, so then the p-value is 1 whatever is drawn.
        if ratio is not None and ratio > _TIES[LIKELIHOOD_RATIO]:
            rows[batch, -1] = bootstrap.likelihood_ratios(generators(stream=1))
    return rows


def with_p_values(bootstrap: Bootstrap, replicates: Floats) -> list[TestResult]:
    """Each test's result, from the rows of all its replicates."""
    columns = np.reshape(replicates, (-1, len(bootstrap.results))).T
    observed = *bootstrap.observed, bootstrap.results[-1].statistic or 0.0
    return list(map(_with_p_value, bootstrap.results, observed, columns))


def p_value(observed: float, replicates: Floats) -> float:
    """The share of replicates at least as large. The sample counts as one, so it is never 0."""
    return float((1 + np.count_nonzero(~(replicates < observed))) / (1 + replicates.size))


def untested(test: str, cause: str) -> TestResult:
    return TestResult(test, None, None, f"Not tested: {cause}.")


def likelihood_ratio(fit: Fit[object], one_stream_fit: Fit[object]) -> TestResult:
    if fit.n_parameters <= one_stream_fit.n_parameters:
        return untested(LIKELIHOOD_RATIO, "only one stream was fitted")
    return TestResult(LIKELIHOOD_RATIO, max(2 * (fit.loglik - one_stream_fit.loglik), 0.0), None)


def chi_square(observed: Floats, expected: Floats) -> Floats:
    return ((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum(axis=-1)


def merged_cuts(above: Floats, total: float, least: float) -> Ints:
    """Which cuts to keep so that each cell expects at least `least`, given how many of `total`
    are expected above each cut."""
    kept, left = [], total
    for cut, beyond in enumerate(above):
        if min(left - beyond, beyond) >= least:
            kept.append(cut)
            left = beyond
    return np.array(kept, dtype=np.int64)


def between(above: Floats, total: float) -> Floats:
    """How many lie in each cell, from how many of `total` lie above each cut."""
    return -np.diff(above, prepend=total, append=0.0)


def _with_p_value(result: TestResult, observed: float, replicates: Floats) -> TestResult:
    if result.statistic is None:
        return result
    if replicates.size == 0:
        return replace(result, note=NO_REPLICATES)
    return replace(result, p_value=p_value(observed - _TIES.get(result.test, 0.0), replicates))


def _generators(seed: int, indices: range, stream: int) -> list[Generator]:
    return [
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, index)))
        for index in indices
    ]
