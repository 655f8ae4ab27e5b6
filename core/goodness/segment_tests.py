"""Which fits of a segment are tested, and how."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..fitting.count_fit import fit_counts
from ..fitting.segment_fits import ONE_STREAM, Fits
from ..fitting.size_fit import fit_sizes
from ..model.params import Fit
from ..model.sample import Sample
from ..periods import YEAR
from .bootstrap import Bootstrap, TestResult, replicate, with_p_values
from .count_tests import count_bootstrap
from .independence import independence_tests
from .size_tests import size_bootstrap

Tests = dict[str, list[TestResult]]  # by fit


def count_tests(
    counts: ArrayLike, exposure: ArrayLike | None = None, *, replicates: int = 99, seed: int = 0
) -> list[TestResult]:
    """Fits the counts, and tests the fit."""
    exposure = np.ones(np.shape(counts)) if exposure is None else exposure
    fits = fit_counts(counts, exposure), fit_counts(counts, exposure, streams=1)
    bootstrap = count_bootstrap(counts, exposure, *fits, seed)
    return with_p_values(bootstrap, replicate(bootstrap, range(replicates)))


def size_tests(
    amounts: ArrayLike, *, limit: float | None = None, replicates: int = 99, seed: int = 0
) -> list[TestResult]:
    """Fits the amounts, and tests the fit."""
    fits = fit_sizes(amounts, limit=limit), fit_sizes(amounts, limit=limit, streams=1)
    bootstrap = size_bootstrap(amounts, limit, *fits, seed)
    return with_p_values(bootstrap, replicate(bootstrap, range(replicates)))


def bootstraps_of(sample: Sample, fits: Fits, seed: int) -> dict[str, Bootstrap]:
    bootstraps = {}
    if "policy_counts" in fits:
        policies = sample.policies()
        bootstraps["policy_counts"] = count_bootstrap(
            policies.counts, policies.exposure, *_pair(fits, "policy_counts"), seed
        )
    if sample.series and "portfolio_counts" in fits:
        series = sample.series
        bootstraps["portfolio_counts"] = count_bootstrap(
            series.claims, series.relative_exposure, *_pair(fits, "portfolio_counts"), seed
        )
    if "sizes" in fits:
        bootstraps["sizes"] = size_bootstrap(
            sample.amounts, sample.limit, *_pair(fits, "sizes"), seed
        )
    return bootstraps


def with_independence(tests: Tests, sample: Sample, seed: int, replicates: int) -> Tests:
    """Adds the tests of the assumption that periods are independent draws."""
    if sample.series is None or "portfolio_counts" not in tests:
        return tests
    series = sample.series
    results = independence_tests(
        series.claims,
        series.relative_exposure,
        series.numbers,
        YEAR // series.months,
        seed,
        replicates,
    )
    return tests | {"portfolio_counts": [*tests["portfolio_counts"], *results]}


def _pair(fits: Fits, name: str) -> tuple[Fit[Any], Fit[Any]]:
    return fits[name], fits[name + ONE_STREAM]
