"""The tariff's standard errors, against the textbook's and against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from standard_errors import coverage

from premia import flows
from premia.core.tariff.factors import Categories
from premia.core.tariff.standard_errors import with_standard_errors
from premia.core.tariff.tables import Relativities, Table
from premia.tasks.publish.version import write_version

from books import Desk, settle
from quick_pricing import quickly


def errors_of(claims, dispersion=1.0, fitted=None, fixed=None):
    """One factor, whose categories have equal exposure."""
    claims = np.array(claims, float)
    relativities = claims / claims.mean() if fitted is None else np.array(fitted)
    table = Table((Categories("use", tuple(map(str, claims))),), relativities, fixed=fixed)
    expected, lines = relativities * claims.mean(), np.arange(claims.size)
    rows = np.ones(claims.size), expected / dispersion, claims / expected
    return with_standard_errors(Relativities((table,)), [lines], *rows).tables[0].errors


@pytest.mark.parametrize("dispersion", [1, 4])
def test_with_many_claims_they_are_the_textbooks(dispersion):
    """The log of a multinomial share has the variance 1/n - 1/N."""
    claims = np.array([20_000, 50_000, 90_000])
    textbook = np.sqrt(dispersion * (1 / claims - 1 / claims.sum()))
    assert errors_of(claims, dispersion) == approx(textbook, rel=0.002)


def test_a_line_that_is_shrunk_too_far_has_its_bias_in_its_error():
    assert errors_of([9e6, 11e6], fitted=[1.0, 1.0]) == approx([0.1, 0.1], rel=0.01)


def test_a_fixed_line_has_none():
    some = errors_of([200, 500, 900], fixed=np.array([np.nan, 0.9, np.nan]))
    assert np.isnan(some).tolist() == [False, True, False]
    assert errors_of([200, 500], fixed=np.array([0.6, 1.4])) is None


@pytest.mark.parametrize(
    ("books", "book"),
    [
        (8, {"policies": 3_000}),
        pytest.param(8, {"policies": 30_000, "postcodes": 3_000}, marks=pytest.mark.slow),
    ],
)
def test_the_intervals_hold_the_truth_about_as_often_as_they_claim(books, book):
    found = coverage(range(books), **book)
    for measure in ("frequency", "severity"):
        shares = [found[f"{measure} by {name}"] for name in ("age", "region")]
        assert 0.87 < np.mean(shares) < 0.995, found
        assert 0.93 < found.get(f"{measure} by postcode", 0.95) < 0.985


def test_a_run_stores_them_and_knows_that_a_fleets_claims_come_together(tmp_path):
    """Both zones have as much cover, but the one of fleets has a twentieth of the policies."""
    rng, desk = np.random.default_rng(0), Desk(tmp_path)
    zone = np.repeat(["cars", "fleets", "rest"], [2000, 100, 8000])
    cover = pd.DataFrame({"policy_id": range(zone.size), "period": 2024, "zone": zone})
    cover["exposure"] = np.where(zone == "fleets", 20, 1)
    mean = 0.3 * cover.exposure * np.where(zone == "rest", 0.4, 1)
    cover["claim_count"] = rng.poisson(mean * rng.gamma(2, 0.5, zone.size))
    cover.to_csv(desk.inbox / "exposures.csv", index=False)
    settle(desk.inbox / "exposures.csv")
    desk.configure(model='rating_factors = ["zone"]', projection="enabled = false")
    with quickly():
        tables = desk.tables()
    with desk.workspace.writer():
        write_version(desk.workspace, tables, [])
    stored = flows.export("tariff", version=1, workspace=desk.workspace.folder)
    # The sandwich estimate, policy by policy, of the variance of each zone's share of the claims.
    by_zone = cover.groupby("zone").claim_count
    variance, share = by_zone.var() * by_zone.size(), by_zone.sum() / cover.claim_count.sum()
    own, total = variance * (1 / by_zone.sum() - share / by_zone.sum()) ** 2, by_zone.sum().sum()
    sandwich = np.sqrt(own + (variance.sum() - variance) / total**2)
    errors = stored.set_index("category").std_error.dropna()
    assert dict(errors) == approx(dict(sandwich), rel=0.1)
    assert sandwich["fleets"] > 1.4 * sandwich["cars"]
