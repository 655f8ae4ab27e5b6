"""One stream or two: the evidence that the second needs, and the gate on a switch.

Every policy has one year of cover, so SciPy can fit both models to the table of counts.
"""

import re
from functools import cache

import numpy as np
import pytest
from plain_book import PricingDesk, Run
from pytest import approx
from scipy import optimize, special, stats

from premia.core.fitting.segment_fits import fit_policies
from premia.tasks.check_gates import check_gates
from premia.tasks.fit import Fitted, draw_samples
from premia.tasks.price import price_policies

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
    def price(self, table, edition=2, streams='"auto"', **sections):
        sections |= {"model": f"streams = {streams}", "exposures": "cumulative = true"}
        super(PricingDesk, self).configure(edition, **sections)
        counts = np.repeat(np.arange(len(table)), table)
        rows = (f"P{n},2023,{count}" for n, count in enumerate(counts))
        self.write("exposures.csv", "policy_id,period,claim_count", *rows)
        inputs = self.inputs()
        [sample] = draw_samples(inputs.extract.book, inputs.settings)
        fitted = Fitted([sample], {"all": fit_policies(sample)}, {"all": {}}, {})
        prices = price_policies(inputs, fitted)
        return Run(inputs, fitted, prices, check_gates(inputs, fitted, prices))


@pytest.fixture
def desk(tmp_path):
    return CountingDesk(tmp_path)


def relativities(run):
    return np.unique(run.prices.premia["relativity"].round(9))


def judged(run):
    return next((gate for gate in run.verdict.gates if gate.gate == "streams"), None)


def largest_change(run):
    return float(re.search(r"by up to (\S+)%", judged(run).reason)[1]) / 100


def test_a_near_tie_keeps_one_stream_in_edition_2_and_not_in_edition_1(desk):
    gain, one, two = by_scipy(NEAR_TIE)
    assert 0 < gain < 2
    desk.put_in_force(desk.price(ORDINARY, edition=1))
    old, new = desk.price(NEAR_TIE, edition=1), desk.price(NEAR_TIE)
    assert relativities(old) == approx(two, rel=1e-3)
    assert relativities(new) == approx(one, rel=1e-3)
    assert new.prices.terms["all"].evidence == (
        f"two streams lead on BIC by {gain:.1f}, short of the 2 needed"
    )
    assert judged(old) is judged(new) is None


def test_a_wider_win_switches_and_is_held_once_in_either_direction(desk):
    gain, one, two = by_scipy(WIN)
    assert 2 < gain < 3
    desk.put_in_force(desk.price(ORDINARY))
    switched = desk.price(WIN)
    assert relativities(switched) == approx(two, rel=1e-3)
    assert "two streams, where version 1 had one" in switched.held["streams"]
    assert largest_change(switched) == approx(max(two / one - 1, key=abs), abs=0.006)

    desk.put_in_force(switched)
    assert desk.price(WIN).held == {}
    assert "or set model.streams = 2" in desk.price(NEAR_TIE).held["streams"]


@pytest.mark.slow
def test_a_stated_number_of_streams_or_narrow_caps_hold_nothing(desk):
    desk.put_in_force(desk.price(ORDINARY))
    assert judged(desk.price(WIN, streams=2)) is None
    assert judged(desk.price(WIN, pricing="min_relativity = 0.96\nmax_relativity = 1.04")).passed
