"""The realistic book against its own stated truth, and the story that the demo tells with it."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.core.errors import SettingsError
from premia.core.periods import Period
from premia.sql.storage import clock
from premia.tasks.config import load_config
from premia.tasks.examples.demo_book import recent_quarters
from premia.tasks.examples.realistic_book import (
    LIMIT,
    draw_estimates,
    mean_claim,
    simulate_realistic,
    write_book,
)


def quarters(count, first="2020Q1"):
    return [Period.parse(first).shifted(n) for n in range(count)]


def claims_of(book):
    """Each claim once it is closed."""
    rows = book.movements.to_pandas(date_as_object=False)
    claims = rows.groupby("claim_id").agg(
        policy_id=("policy_id", "first"),
        accident=("accident_date", "first"),
        report=("report_date", "first"),
        opening=("amount", "first"),
        cost=("amount", "sum"),
    )
    return claims.assign(cost=claims.cost.round(2), quarter=claims.accident.dt.to_period("Q"))


@pytest.fixture(scope="module")
def book():
    return simulate_realistic(quarters(12), 200_000, seed=5)


@pytest.fixture(scope="module")
def claims(book):
    return claims_of(book)


@pytest.mark.parametrize("scale", [1, 30])
def test_the_mean_claim_is_that_of_the_draws(scale):
    share, scales = np.full(300_000, 0.5), np.full(300_000, float(scale))
    final = draw_estimates(np.random.default_rng(0), share, scales).incurred[:, -1]
    assert final.max() <= LIMIT
    assert final[final > 0].mean() == approx(mean_claim(share, scales)[0], rel=0.015)


def test_the_truth_is_what_the_next_year_brings(book, claims):
    """Newcomers, whom the truth leaves out, are a little younger than those who lapse."""
    truth, year = book.truth[book.periods[7]], claims[claims.accident.dt.year == 2022]
    assert (truth.applies_from, truth.policies) == (date(2022, 1, 1), 200_000)
    assert (year.cost > 0).sum() / 200_000 == approx(truth.frequency, rel=0.025)
    assert year.cost.sum() == approx(truth.total_cost, rel=0.05)


def test_claims_are_late_develop_inflate_and_close_at_nil(claims):
    paid = claims[claims.cost > 0]
    assert (claims.report >= claims.accident).all()
    assert 0.1 < (claims.report.dt.to_period("Q") > claims.quarter).mean() < 0.3
    assert (claims.cost == 0).mean() == approx(0.12, abs=0.005)
    assert paid.cost.sum() > 1.2 * paid.opening.sum()
    typical = np.log(paid.cost).groupby(paid.accident.dt.year).mean()
    assert np.exp((typical[2022] - typical[2020]) / 2) == approx(1.06, abs=0.015)
    by_season = paid.groupby(paid.accident.dt.quarter).size()
    assert by_season[4] / by_season[3] == approx(1.08 / 0.94, abs=0.04)


def test_every_quarter_has_as_many_policies_and_every_claim_has_cover():
    book = simulate_realistic(quarters(7, "2023Q3"), 1001, segments=3)
    cover = book.cover.to_pandas(date_as_object=False)
    for period in book.periods:
        day = pd.Timestamp(period.last_day)
        in_force = cover[(cover.start_date <= day) & (cover.end_date >= day)]
        assert len(in_force) == in_force.policy_id.nunique() == 1001
    claims = claims_of(book)
    joined = claims.merge(cover, on="policy_id")
    assert joined.accident.between(joined.start_date, joined.end_date).sum() == len(claims)
    assert set(cover.region) == {"R01", "R02", "R03"}


def test_an_outbreak_and_noise_move_the_claims_but_not_the_truth():
    plain, outbreak, noisy = (
        simulate_realistic(quarters(8), 30_000, **options)
        for options in ({}, {"outbreak": 1.0}, {"noise": 0.5})
    )
    usual, doubled, swung = (
        claims_of(b).groupby("quarter").size() for b in (plain, outbreak, noisy)
    )
    assert (doubled / usual).tolist() == [1] * 7 + [approx(2, rel=0.1)]
    assert np.log(swung / usual).std() > 0.2
    assert plain.truth == outbreak.truth == noisy.truth


@pytest.mark.parametrize(
    "wrong",
    [
        {"policies": 0},
        {"policies": 10**8},
        {"segments": 0},
        {"noise": float("nan")},
        {"outbreak": -1.0},
        {"outbreak": 1e30},
        {"seed": -1},
    ],
)
def test_options_out_of_range_are_refused(wrong):
    with pytest.raises(SettingsError):
        simulate_realistic(quarters(4), **{"policies": 10} | wrong)


@pytest.mark.parametrize("policies", [1, 500])
def test_the_files_hold_only_what_was_known_by_the_end(tmp_path, policies):
    book = simulate_realistic(quarters(6), policies, segments=2)
    settings = load_config(write_book(book, tmp_path, "csv")).settings
    assert settings.model.segment_by == "region"
    files = [pd.read_csv(path) for path in tmp_path.glob(*settings.claims.files)]
    known = [day <= date(2021, 6, 30) for day in book.movements["record_date"].to_pylist()]
    assert sum(map(len, files)) == sum(known)


def test_it_ends_with_the_last_finished_quarter(monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: datetime(2031, 3, 31, 23))
    assert list(map(str, recent_quarters(2))) == ["2030Q3", "2030Q4"]
    assert list(map(str, recent_quarters(2, until="2025Q1"))) == ["2024Q4", "2025Q1"]
    for wrong in ("2031Q1", "1999Q4", "2025", "soon"):
        with pytest.raises(SettingsError, match="--until must be a quarter from 2000Q1 to 2030Q4"):
            recent_quarters(2, until=wrong)


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2027-01-01", "2028-05-20", "2029-09-30", "2030-11-15"])
def test_the_demo_tells_its_story_in_every_season(premia, tmp_path, monkeypatch, day):
    now = clock.now
    shift = datetime.fromisoformat(day) - now()
    monkeypatch.setattr(clock, "now", lambda: now() + shift)
    story = premia("demo", "--workspace", tmp_path / "demo", "--json").json
    assert [version["status"] for version in story["versions"]] == ["published"] * 3 + ["held"]
    assert story["outbreak"] in {alert["topic"] for alert in story["alerts"]}
    [reason] = story["reasons"]
    assert "if it passes" in reason and "if it lasts" in reason
    for level in story["levels"]:
        assert level["projected"] == approx(level["true"], rel=0.1)
        assert level["past"] < 0.92 * level["true"]
