"""Which fits of a segment are tested, and how."""

from typing import Any

from .goodness import TestResult, Trial, count_trial, size_trial
from .independence import independence_tests
from .params import Fit
from .periods import YEAR
from .segment_fits import ONE_STREAM, Fits
from .segment_sample import Sample

Tests = dict[str, list[TestResult]]  # by fit


def trials_of(sample: Sample, fits: Fits, seed: int) -> dict[str, Trial]:
    trials = {}
    if "policy_counts" in fits:
        policies = sample.policies()
        trials["policy_counts"] = count_trial(
            policies.counts, policies.exposure, *_pair(fits, "policy_counts"), seed
        )
    if sample.series and "portfolio_counts" in fits:
        series = sample.series
        trials["portfolio_counts"] = count_trial(
            series.claims, series.relative_exposure, *_pair(fits, "portfolio_counts"), seed
        )
    if "sizes" in fits:
        trials["sizes"] = size_trial(sample.amounts, sample.limit, *_pair(fits, "sizes"), seed)
    return trials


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
