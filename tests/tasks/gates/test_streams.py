"""One stream or two: the evidence that the second needs, and the gate on a switch.

In the tables of counts, every policy has one year of cover, so SciPy can fit both models.
"""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk, Run
from pytest import approx
from scipy import optimize, special, stats

from premia.core.model.params import JointParams
from premia.tasks.executors import Runner
from premia.tasks.pipeline import price_version

from books import small_book
from quick_pricing import quickly

# How many policies had 0, 1, 2 … claims. They differ in a handful of policies.
ORDINARY = (1200, 520, 190, 62, 19, 6, 2, 1)
NEAR_TIE = (*ORDINARY, 0, 1, 1, 0, 1)
WIN = (*ORDINARY, 0, 2, 1, 1)


@cache
def by_scipy(table):
    """The gain in BIC from a second stream, and the relativities with one stream and with two."""
    claims = np.arange(len(table))

    def parts(x, counts):
        alpha1, beta, alpha2 = np.exp([*x, -np.inf][:3])
        p = special.expit(x[3]) if len(x) > 2 else 1.0
        dormant, active = (
            stats.nbinom.pmf(counts, alpha, beta / (beta + 1))
            for alpha in (alpha1, alpha1 + alpha2)
        )
        return p * dormant + (1 - p) * active, (alpha1 + (1 - p) * alpha2) / beta

    def relativity(x):
        """By Robbins's formula, E[Λ | n] = (n + 1) P(n + 1) / P(n)."""
        (now, mean), (following, _) = parts(x, claims), parts(x, claims + 1)
        return ((claims + 1) * following / now / mean)[np.array(table) > 0]

    one, two = (
        optimize.minimize(
            lambda x: -np.log(parts(x, claims)[0]) @ table,
            start,
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000},
        )
        for start in ([0, 1], [0.5, 1, 3.3, 5.5])
    )
    gain = 2 * (one.fun - two.fun) - 2 * np.log(claims @ table)
    return gain, relativity(one.x), relativity(two.x)


class CountingDesk(PricingDesk):
    def price(self, table, years=range(2012, 2024), **sections):
        """Each policy's one year of cover, and its claims, are dealt out over these years."""
        totals = np.repeat(np.arange(len(table)), table)
        shares = np.full(len(years), 1 / len(years))
        counts = np.random.default_rng(0).multinomial(totals, shares)
        cover = by_year(counts, years[0]).assign(exposure=shares[0])
        return self.price_cover(cover, projection="enabled = false", **sections)

    def price_cover(self, cover, **sections):
        self.send("exposures", cover)
        return self.fit(exposures="cumulative = true", **sections)

    def fit(self, **sections):
        super(PricingDesk, self).configure(**sections)
        self.load()
        with quickly():
            return Run(**vars(price_version(self.book(), self.settings, Runner())))


def by_year(counts, first=2020):
    policy, year = np.indices(counts.shape).reshape(2, -1)
    return pd.DataFrame(
        {"policy_id": policy, "period": first + year, "claim_count": counts.ravel()}
    )


def lasting_counts(seed, years, policies=4000):
    """Three policies in a hundred have 1.8 claims a year, and the others 0.1."""
    rng = np.random.default_rng(seed)
    frequency = rng.gamma(1.5 + 25 * (rng.random(policies) < 0.03), 1 / 15)
    return rng.poisson(frequency[:, None], (policies, years))


def burst_counts(seed, years, policies=4000):
    """One stream, but one year of cover in 300 has an accident that is recorded many times."""
    rng, shape = np.random.default_rng(seed), (policies, years)
    counts = rng.poisson(rng.gamma(1.5, 1 / 15, (policies, 1)), shape)
    return counts + (rng.random(shape) < 1 / 300) * rng.integers(4, 9, shape)


def choice(run, segment="all"):
    terms = run.prices.terms[segment]
    return terms.basis.streams, terms.evidence


@pytest.fixture
def desk(tmp_path):
    return CountingDesk(tmp_path)


def relativities(run):
    return np.unique(run.prices.premia["relativity"].round(9))


def judged(run):
    return next((gate for gate in run.verdict.gates if gate.gate == "streams"), None)


def largest_change(run):
    return float(re.search(r"by up to (\S+)%", judged(run).reason)[1]) / 100


def test_a_near_tie_keeps_one_stream(desk):
    gain, one, _ = by_scipy(NEAR_TIE)
    assert 0 < gain < 2
    run = desk.price(NEAR_TIE)
    assert relativities(run) == approx(one, rel=1e-3)
    assert choice(run) == (1, f"two streams lead on BIC by {gain:.1f}, short of the 2 needed")


def test_a_single_year_prices_with_two_streams_only_if_told_to(desk):
    _, one, two = by_scipy(WIN)
    run = desk.price(WIN, years=[2023])
    assert relativities(run) == approx(one, rel=1e-3)
    assert "not seen to last: no surcharged policy has cover in another year" in choice(run)[1]
    told = desk.price(WIN, years=[2023], model="streams = 2")
    assert relativities(told) == approx(two, rel=1e-3)


@pytest.mark.parametrize(("seed", "years"), [(1, 2), (2, 3), (3, 5)])
def test_a_lasting_stream_prices_and_bursts_do_not(tmp_path, seed, years):
    lasting = CountingDesk(tmp_path / "a").price_cover(by_year(lasting_counts(seed, years)))
    assert choice(lasting)[0] == 2
    assert "the second stream lasts" in choice(lasting)[1]
    bursts = CountingDesk(tmp_path / "b").price_cover(by_year(burst_counts(seed, years)))
    assert choice(bursts)[0] == 1
    assert re.match("two streams win on BIC .* not seen to last", choice(bursts)[1])
    assert bursts.held == {}


def test_undated_claims_of_one_spell_do_not_last_into_its_second_year(desk):
    cover = by_year(burst_counts(4, 1, 8000)).drop(columns="period")
    run = desk.price_cover(cover.assign(start_date="2022-07-01", end_date="2023-06-30"))
    assert "no surcharged policy has cover in another year" in choice(run)[1]


def test_each_segment_has_its_own_evidence_however_the_book_is_sharded(desk, monkeypatch):
    cover = by_year(np.vstack([lasting_counts(5, 3), burst_counts(5, 3)]))
    cover["use"] = np.where(cover.policy_id < 4000, "taxi", "private")
    whole = desk.price_cover(cover, model='segment_by = "use"')
    assert (choice(whole, "taxi")[0], choice(whole, "private")[0]) == (2, 1)
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "3000")
    sharded = desk.price_cover(cover, model='segment_by = "use"')
    assert len(sharded.prices.shards.each) > 1
    assert sharded.prices.terms == whole.prices.terms


@pytest.mark.parametrize("method", ["frequency", "joint"])
def test_dated_claims_of_two_years_show_a_lasting_stream(desk, method):
    params = JointParams(1.5, 15.0, 10.0, 0.95, mu=1 / 1200, delta=2.5, sigma=9000.0)
    desk.deliver(small_book(3000, 8, params=params, seed=6))
    assert choice(desk.fit(pricing=f'method = "{method}"'))[0] == 2


def test_a_surcharge_that_one_stream_would_not_give_is_held_until_it_is_capped(desk):
    table = (20000, 1000, 40, 2, 0, 4, 3, 2)
    _, one, two = by_scipy(table)
    over = (two > 10) & (two > 2 * one)
    policies = np.array([count for count in table if count])[over].sum()
    reason = desk.price(table, years=[2023], model="streams = 2").held["surcharge"]
    assert f"for {policies} of the policies" in reason
    figures = re.search(r"largest is (\S+) for a claim count of 7, .* gives (\S+)\. ", reason)
    assert [float(figure) for figure in figures.groups()] == approx([two[-1], one[-1]], abs=0.06)

    capped = desk.price(table, years=[2023], model="streams = 2", pricing="max_relativity = 10")
    by_default = desk.price(table, years=[2023])
    assert relativities(by_default).max() > 10
    assert capped.held == by_default.held == {}


def test_a_wider_win_switches_and_is_held_once_in_either_direction(desk):
    gain, one, two = by_scipy(WIN)
    assert 2 < gain < 3
    desk.put_in_force(desk.price(ORDINARY))
    switched = desk.price(WIN)
    assert relativities(switched) == approx(two, rel=1e-3)
    assert "two streams, where version 1 had one" in switched.held["streams"]
    assert largest_change(switched) == approx(max(two / one - 1, key=abs), abs=0.006)

    desk.put_in_force(switched)
    assert list(desk.price(WIN).held) == ["surcharge"]  # which each version must answer for
    assert "or set model.streams = 2" in desk.price(NEAR_TIE).held["streams"]


@pytest.mark.slow
def test_a_stated_number_of_streams_or_narrow_caps_hold_nothing(desk):
    desk.put_in_force(desk.price(ORDINARY))
    assert judged(desk.price(WIN, model="streams = 2")) is None
    assert judged(desk.price(WIN, pricing="min_relativity = 0.96\nmax_relativity = 1.04")).passed
