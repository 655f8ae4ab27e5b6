import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from premia import core
from premia.core.model.simulation import DEFAULT_PARAMS as TRUE
from premia.core.pricing.terms import capped


@pytest.mark.slow
def test_the_fitted_joint_premium_is_the_nearest_to_true_cost():
    rng, policies, years = np.random.default_rng(0), 400_000, 5.0
    historical = rng.gamma(TRUE.alpha1, 1 / TRUE.beta, policies)
    unforeseeable = rng.gamma(TRUE.alpha2, 1 / TRUE.beta, policies) * (
        rng.random(policies) > TRUE.p
    )
    cost = historical / TRUE.mu + unforeseeable * TRUE.sigma / (TRUE.delta - 1)
    small, large = (
        np.repeat(np.arange(policies), rng.poisson(rate * years))
        for rate in (historical, unforeseeable)
    )
    amounts = np.append(
        rng.exponential(1 / TRUE.mu, small.size), TRUE.sigma * rng.pareto(TRUE.delta, large.size)
    )
    units = np.append(small, large)
    book = core.Histories(
        np.bincount(units, minlength=policies), np.full(policies, years), amounts, units
    )

    counts, sizes = (
        core.fit_counts(book.counts, book.exposure).params,
        core.fit_sizes(amounts).params,
    )
    joint = core.joint_premium(core.fit_joint(book).params, book)
    rivals = [
        core.product_premium(counts, sizes, book),
        core.frequency_premium(counts, sizes, book),
        amounts.sum() / policies / years,
    ]
    errors = [np.sqrt(np.mean((premium - cost) ** 2)) for premium in [joint, *rivals]]
    print(f"over true cost {joint.mean() / cost.mean():.4f}; RMSE {np.round(errors, 1)}")
    assert joint.mean() == approx(cost.mean(), rel=0.02)
    assert errors[0] < min(errors[1:])


def test_the_library_tests_reject_only_a_wrong_law():
    rng = np.random.default_rng(0)
    right = core.count_tests(rng.negative_binomial(2, 0.8, 3000), replicates=19)
    wrong = core.size_tests(rng.uniform(1000, 2000, 500), replicates=19)
    assert min(result.p_value for result in right) > 0.05
    assert {result.test: result.p_value for result in wrong}["kolmogorov_smirnov"] == 0.05


@settings(derandomize=True, database=None, deadline=None)
@given(*[st.floats(0.1, 10)] * 3, st.floats(0.01, 0.5))
def test_floor_and_cap_overrule_the_largest_change(relativity, year_ago, last, change):
    earlier = [np.array([year_ago, np.nan]), np.array([last, np.nan])]
    renewing, newcomer = capped(np.full(2, relativity), 0.5, 3, change, earlier)
    assert newcomer == min(max(relativity, 0.5), 3)
    assert 0.5 <= renewing <= 3
    assert renewing in (0.5, 3) or abs(renewing / last - 1) <= change + 1e-12
