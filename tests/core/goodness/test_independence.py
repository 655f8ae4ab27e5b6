import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from premia.core.goodness.segment_tests import independence_tests

from portfolios import portfolio

pytestmark = pytest.mark.filterwarnings("error")

PERIODS = np.arange(8_000, 8_060)
NOISE = np.random.default_rng(0).normal(0, 100, 60)


def run(counts, exposure=None, periods=PERIODS, per_year=4):
    found = independence_tests(np.round(counts), exposure, periods, per_year, 0, 199)
    return {result.test: result for result in found}


def objections(found):
    return {name for name, result in found.items() if result.p_value and result.p_value <= 0.01}


def test_objects_to_seatbelts():
    counts = pd.read_csv(portfolio("seatbelts") / "quarters.csv").claim_count
    assert objections(run(counts, periods=range(64))) == {"trend", "season", "autocorrelation"}


def test_accepts_independent_quarters_of_a_growing_book():
    exposure = np.linspace(1, 3, 60)
    assert objections(run((5_000 + NOISE) * exposure, exposure)) == set()
    assert "trend" in objections(run((5_000 + NOISE) * exposure))


def test_trend_is_spearmans_correlation():
    counts = np.round(5_000 + NOISE + 2 * np.arange(60))
    assert run(counts)["trend"].statistic == pytest.approx(spearmanr(PERIODS, counts).statistic)


def test_finds_a_season_across_gaps_in_any_order():
    kept = np.random.default_rng(0).permutation(60)[:40]
    counts = 5_000 + NOISE + 400 * (PERIODS % 4 == 3)
    found = run(counts[kept], periods=PERIODS[kept])
    assert "season" in objections(found)
    assert found == run(counts[np.sort(kept)], periods=PERIODS[np.sort(kept)])


def test_finds_autocorrelation():
    assert "autocorrelation" in objections(run(5_000 + np.convolve(NOISE, [1, 1, 1], "same")))


def test_says_what_it_cannot_test():
    assert run(5_000 + NOISE, per_year=1)["season"].note
    assert run(5_000 + NOISE, periods=3 * PERIODS)["autocorrelation"].note
    for found in (run([5] * 60), run([0] * 60), run([1, 2, 3], periods=range(3))):
        assert all(result.p_value is None and result.note for result in found.values())
