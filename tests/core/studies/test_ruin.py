import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from premia.core.errors import SettingsError
from premia.core.model.params import CountParams, JointParams
from premia.core.studies.ruin import claims_charged, simulate_ruin

BOOK = JointParams(alpha1=1.5, alpha2=2.0, beta=15.0, p=0.8, mu=1 / 1200, delta=2.5, sigma=9000.0)
SMALL = {"capital": 10_000, "policies": 20, "paths": 50}


def test_exponential_claims_give_the_classical_ruin_probability_whatever_the_prior():
    # A Lomax with so large a shape is exponential too.
    params = JointParams(alpha1=6, alpha2=8, beta=4, p=0.6, mu=1, delta=1e9, sigma=1e9)
    ruin = simulate_ruin(params, capital=3, loading=0.3, years=200, policies=1, paths=1500)
    assert ruin.bayesian.low < math.exp(-0.3 * 3 / 1.3) / 1.3 < ruin.bayesian.high
    assert ruin.flat.low > ruin.bayesian.high


@pytest.mark.parametrize(
    ("policies", "owners"), [(2, [0, 1, 0, 0]), (9, [4, 2, 4, 7]), (1, []), (5, [])]
)
def test_the_premium_income_is_the_integral_of_the_posterior_mean(policies, owners):
    def posterior_mean(t, n):
        shapes = np.array([1.5, 5.5])
        weights = [0.7, 0.3] * stats.nbinom.pmf(n, shapes, 2 / (2 + t))
        return np.average(shapes + n, weights=weights) / (2 + t)

    moments = np.array([0.3, 1.1, 1.2, 4.0, 6.0])[-len(owners) - 1 :]
    pieces = [
        integrate.quad(posterior_mean, *span, args=(owners[:claims].count(policy),))[0]
        for claims, span in enumerate(pairwise([0, *moments]))
        for policy in range(policies)
    ]
    params = CountParams(alpha1=1.5, alpha2=4, beta=2, p=0.7)
    charged = claims_charged(params, policies, moments, np.array(owners, dtype=np.int64))
    assert charged == pytest.approx(np.cumsum(pieces)[policies - 1 :: policies], rel=1e-9)


def test_both_premia_earn_their_loading_on_limited_claims():
    limit = 20_000
    historical = integrate.quad(stats.expon(scale=1200).sf, 0, limit)[0]
    unforeseeable = integrate.quad(stats.lomax(2.5, scale=9000).sf, 0, limit)[0]
    cost = 200 * (1.5 * historical + 0.2 * 2 * unforeseeable) / 15
    ruin = simulate_ruin(BOOK, capital=0, loading=0.5, policies=200, limit=limit, paths=400)
    assert ruin.yearly_premium == pytest.approx(1.5 * cost)
    for outcome in (ruin.bayesian, ruin.flat):
        deviation = (outcome.surplus[0.75] - outcome.surplus[0.25]) / 1.349
        assert outcome.mean_surplus == pytest.approx(5 * cost, abs=3 * deviation / math.sqrt(400))


@pytest.mark.parametrize(("capital", "loading"), [(1e12, 0), (5000, 0), (0, -0.99)])
def test_the_interval_is_clopper_and_pearsons(capital, loading):
    flat = simulate_ruin(BOOK, **{**SMALL, "capital": capital, "loading": loading}).flat
    exact = stats.binomtest(round(flat.probability * 50), 50).proportion_ci()
    assert (flat.low, flat.high) == pytest.approx(exact)


def test_the_seed_decides_the_result():
    first, again, other = (simulate_ruin(BOOK, **SMALL, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_an_infinite_mean_claim_needs_a_limit_only_if_it_can_occur():
    heavy = replace(BOOK, delta=0.97)
    with pytest.raises(SettingsError, match=r"pricing\.limit"):
        simulate_ruin(heavy, **SMALL)
    assert simulate_ruin(heavy, **SMALL, limit=1e6).mean_claim < 1e6
    assert simulate_ruin(replace(heavy, p=1), **SMALL).mean_claim == pytest.approx(1200)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("capital", -1, "capital"),
        ("capital", math.nan, "capital"),
        ("loading", -1, "loading"),
        ("loading", 1e308, "smaller sums"),
        ("years", 0, "years"),
        ("years", 1e9, "too many"),
        ("years", 1e300, "too many"),
        ("policies", 0, "policy"),
        ("policies", 10**7, "too many"),
        ("policies", 10**30, "too many"),
        ("paths", 0, "path"),
        ("paths", 10**7, "too many"),
        ("limit", 0, "limit"),
        ("seed", -1, "seed"),
    ],
)
def test_refuses_bad_arguments(name, value, message):
    with pytest.raises(SettingsError, match=message):
        simulate_ruin(BOOK, **{**SMALL, name: value})
