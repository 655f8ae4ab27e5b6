import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from premia.core.errors import DataError
from premia.core.studies.backtest import gini, paired_interval, poisson_deviance

UNITS = st.lists(
    st.tuples(st.integers(0, 5), st.sampled_from([0.05, 0.1, 0.3]), st.floats(0.01, 1)),
    min_size=1,
    max_size=20,
)


def test_deviance_agrees_with_r():
    # poisson()$dev.resids(c(0, 1, 4), c(0.2, 0.5, 6), 1)
    deviance = poisson_deviance(np.array([0.0, 1, 4]), np.array([0.2, 0.5, 6]))
    assert deviance == pytest.approx([0.4, 0.38629436111989, 0.75627913513468], rel=1e-12)


def test_a_claim_held_impossible_has_infinite_deviance():
    assert poisson_deviance(np.array([0.0, 1]), np.zeros(2)).tolist() == [0, np.inf]


def test_gini_of_a_curve_drawn_by_hand():
    # The curve runs (0, 0), (1/2, 0), (3/4, 1/4), (1, 1), and encloses 3/16.
    observed, exposure = np.array([3.0, 0, 1]), np.array([1.0, 2, 1])
    assert gini(observed, np.array([0.9, 0.1, 0.5]) * exposure, exposure) == pytest.approx(5 / 8)


def test_a_flat_rate_has_no_gini_despite_rounding():
    rng = np.random.default_rng(0)
    exposure = rng.random(1000)
    expected = 0.1234567 * exposure
    assert np.unique(expected / exposure).size > 1
    assert gini(rng.poisson(exposure), expected, exposure) == pytest.approx(0, abs=1e-12)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(UNITS)
def test_gini_is_the_balance_of_rightly_and_wrongly_ordered_pairs(units):
    claims, rate, exposure = np.array(units, dtype=float).T
    ordered = claims @ np.sign(rate[:, None] - rate) @ exposure
    by_pairs = ordered / (max(claims.sum(), 1) * exposure.sum())
    assert gini(claims, rate * exposure, exposure) == pytest.approx(by_pairs, abs=1e-12)


def test_paired_interval_agrees_with_scipy():
    a, b = np.array([1.2, 0.4, 2.9, 0.8, 1.7]), np.array([1, 0.5, 2.1, 0.2, 1.6])
    expected = (0.32, *ttest_rel(a, b).confidence_interval())
    assert paired_interval(a, b) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("scores", [[], [1.0], [1.0, np.inf]])
def test_paired_interval_refuses_what_has_no_spread_to_measure(scores):
    with pytest.raises(DataError, match="at least two"):
        paired_interval(np.array(scores), np.zeros(len(scores)))
