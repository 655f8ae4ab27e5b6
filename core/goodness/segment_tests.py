"""How a segment's fits compare with its data: the tests of each, and the points for its charts."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..fitting.cells import checked_counts
from ..fitting.segment_fits import Fits, fitted_counts
from ..model.book import Sample
from ..model.params import FitName
from ..model.sizes import censor, quantile, survival
from ..periods import YEAR
from .bootstrap import NO_REPLICATES, Bootstrap, TestResult, p_value, untested
from .count_tests import count_bootstrap, count_table
from .size_tests import size_bootstrap

Tests = dict[FitName, list[TestResult]]

_POINTS = 120  # in a chart of amounts
_COLUMNS = ("low", "high", "observed", "fitted", "fitted_one_stream")

_INDEPENDENCE_TESTS = "trend", "season", "autocorrelation"
_LEAST_PERIODS = 8
_ROUNDING = 1e-9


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


def fit_points(sample: Sample, fits: Fits) -> Iterator[dict[str, object]]:
    """A row for each point of the charts that set the data beside the fits."""
    for picture, columns in _charts(sample, fits):
        for point, values in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
            yield {"picture": picture, "point": point, **dict(zip(_COLUMNS, values, strict=True))}


def _charts(sample: Sample, fits: Fits) -> Iterator[tuple[str, list[Floats]]]:
    for name, units in fitted_counts(sample, fits):
        two = count_table(fits[name].params, units)
        one = count_table(fits[name.one_stream].params, units, cells=two)
        yield name, [two.low, two.high, two.observed, two.expected, one.expected]
    if FitName.SIZES in fits:
        amounts = censor(sample.amounts, sample.limit)[0]
        ranks = _charted_ranks(amounts.size)
        laws = fits[FitName.SIZES].params, fits[FitName.SIZES.one_stream].params
        y = np.unique(amounts[ranks])
        at_least = 1 - np.searchsorted(amounts, y) / amounts.size
        yield "size_tail", [y, y, at_least, *(survival(law, y) for law in laws)]
        levels = (ranks + 0.5) / amounts.size
        fitted = [censor(quantile(law, levels), sample.limit)[0] for law in laws]
        yield "size_quantiles", [levels, levels, amounts[ranks], *fitted]


def _charted_ranks(size: int) -> Ints:
    """The ranks of the amounts to draw: even in the body, and ever closer towards the largest."""
    body = np.linspace(0, size - 1, _POINTS // 2)
    tail = size - np.geomspace(1, size, _POINTS // 2)
    return np.unique(np.concatenate([body, tail]).round().clip(0).astype(np.int64))


def independence_tests(
    counts: ArrayLike,
    exposure: ArrayLike | None,
    period_numbers: ArrayLike,
    periods_per_year: int,
    seed: int,
    replicates: int,
) -> list[TestResult]:
    """Test for trend, season and autocorrelation. Consecutive periods have consecutive numbers.

    If the periods are independent draws from one law, every order of their standardised counts is
    equally likely, whatever that law is. So p-values come from shuffling, and ranks keep one
    outbreak from deciding a test.
    """
    if not np.any(counts):
        return [untested(test, "there are no claims") for test in _INDEPENDENCE_TESTS]
    periods, ranks = _ranked(counts, exposure, period_numbers)
    if periods.size < _LEAST_PERIODS or not ranks.any():
        cause = f"it needs {_LEAST_PERIODS} periods whose frequencies differ"
        return [untested(test, cause) for test in _INDEPENDENCE_TESTS]
    shuffled = np.random.default_rng(seed).permuted(np.tile(ranks, (replicates, 1)), axis=1)
    series = np.vstack([ranks, shuffled]) / np.linalg.norm(ranks)
    return [
        _result("trend", series @ _direction(periods)),
        _season(series, periods, periods_per_year),
        _autocorrelation(series, periods),
    ]


def _ranked(
    counts: ArrayLike, exposure: ArrayLike | None, period_numbers: ArrayLike
) -> tuple[Ints, Floats]:
    """The periods with exposure, in order, and the centred ranks of their standardised counts."""
    n, t, _ = checked_counts(counts, exposure)
    periods = np.asarray(period_numbers, dtype=np.int64)
    order = np.argsort(periods)
    order = order[t[order] > 0]
    n, expected = n[order], t[order] * n.sum() / t[order].sum()
    spread = max(((n - expected) ** 2 - n).sum() / (expected**2).sum(), 0)
    residuals = ((n - expected) / np.sqrt(expected + spread * expected**2)).round(9)
    ordered = np.sort(residuals)
    ranks = np.searchsorted(ordered, residuals) + np.searchsorted(ordered, residuals, side="right")
    return periods[order], ranks - ranks.mean()


def _season(series: Floats, periods: Ints, periods_per_year: int) -> TestResult:
    """The share of the variance about the trend that the time of year explains."""
    seasons = periods % periods_per_year
    members = (seasons == np.unique(seasons)[:, None]).astype(np.float64)
    if len(members) < 2 or periods.size < 2 * len(members):
        return untested("season", "it needs two years, each of several periods")
    line = _direction(periods)
    rest = series - np.outer(series @ line, line)
    explained = (rest @ members.T) ** 2 @ (1 / members.sum(axis=1))
    return _result("season", explained / np.maximum(np.vecdot(rest, rest), _ROUNDING))


def _autocorrelation(series: Floats, periods: Ints) -> TestResult:
    """The correlation of each period with the next, where there is no gap between them."""
    pairs = np.flatnonzero(np.diff(periods) == 1)
    if pairs.size < _LEAST_PERIODS // 2:
        return untested("autocorrelation", "too few periods follow one another")
    correlation = (
        np.vecdot(series[:, pairs], series[:, pairs + 1]) * (periods.size - 1) / pairs.size
    )
    return _result("autocorrelation", correlation, centre=-1 / periods.size)


def _direction(periods: Ints) -> Floats:
    centred = periods - periods.mean()
    return centred / np.linalg.norm(centred)


def _result(test: str, statistics: Floats, centre: float = 0.0) -> TestResult:
    """A test's result from the observed statistic, which comes first, and those of the shuffles."""
    if statistics.size == 1:
        return TestResult(test, float(statistics[0]), None, NO_REPLICATES)
    sizes = np.abs(statistics - centre)
    return TestResult(test, float(statistics[0]), p_value(sizes[0] - _ROUNDING, sizes[1:]))
