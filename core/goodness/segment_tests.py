"""Which fits of a segment are tested, and how."""

from ..fitting.segment_fits import Fits, fitted_counts
from ..model.fit_names import FitName
from ..model.sample import Sample
from ..periods import YEAR
from .bootstrap import Bootstrap, TestResult
from .count_tests import count_bootstrap
from .independence import independence_tests
from .size_tests import size_bootstrap

Tests = dict[FitName, list[TestResult]]


def bootstraps_of(sample: Sample, fits: Fits, seed: int) -> dict[FitName, Bootstrap]:
    bootstraps = {
        name: count_bootstrap(units, fits[name], fits[name.one_stream], seed)
        for name, units in fitted_counts(sample, fits)
    }
    if FitName.SIZES in fits:
        two, one = fits[FitName.SIZES], fits[FitName.SIZES_ONE_STREAM]
        bootstraps[FitName.SIZES] = size_bootstrap(sample.amounts, sample.limit, two, one, seed)
    return bootstraps


def with_independence(tests: Tests, sample: Sample, seed: int, replicates: int) -> Tests:
    """Adds the tests of the assumption that periods are independent draws."""
    if sample.series is None or FitName.PORTFOLIO_COUNTS not in tests:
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
    return tests | {FitName.PORTFOLIO_COUNTS: [*tests[FitName.PORTFOLIO_COUNTS], *results]}
