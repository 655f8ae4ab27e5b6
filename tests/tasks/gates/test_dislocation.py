"""Books whose claims follow their rating factors, so that it is known who must move."""

import re

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk

from premia.tasks.config import load_config
from premia.tasks.present.html.report import write_report
from premia.tasks.studies.preview import preview

POLICIES = 2000
IDS = np.array([f"P{n:04d}" for n in range(POLICIES)])
NUMBER = np.arange(POLICIES)
CAR, AREA = np.where(NUMBER % 2, "fast", "slow"), np.where(NUMBER % 4 < 2, "city", "rural")
BY_CAR, BY_BOTH = 'rating_factors = ["car"]', 'rating_factors = ["car", "area"]'


def year_of(year, cars):
    """Fast cars claim twice as often as slow ones, and so does the city."""
    rng = np.random.default_rng(year)
    rate = 0.1 * (1 + (cars == "fast")) * (1 + (AREA == "city")) * (0.4 + 1.2 * (NUMBER % 7 > 3))
    owners = rng.permutation(np.repeat(IDS, rng.poisson(rate)))
    days = np.arange(owners.size) * 365 // owners.size
    cover = {"policy_id": IDS, "period": year, "car": cars, "area": AREA}
    claims = {
        "policy_id": owners,
        "claim_id": [f"C{year}-{n}" for n in range(owners.size)],
        "accident_date": np.datetime64(f"{year}-01-01") + days,
        "amount": 500 + np.arange(owners.size) * 618 % 1000,
    }
    return pd.DataFrame(cover), pd.DataFrame(claims)


def send_year(desk, year, cars):
    cover, claims = year_of(year, cars)
    desk.send(f"exposures_{year}", cover)
    desk.send(f"claims_{year}", claims)


def swapped(cars, share, seed):
    """So many policies change from a slow car to a fast one, or back."""
    chosen = np.random.default_rng(seed).permutation(POLICIES) < share * POLICIES
    return np.where(chosen, np.where(cars == "fast", "slow", "fast"), cars)


def priced_book(folder, yearly_changes=0.0, model=BY_CAR):
    desk, cars = PricingDesk(folder), CAR
    desk.configure(model=model)
    for year in (2021, 2022, 2023):
        send_year(desk, year, cars := swapped(cars, yearly_changes, year))
    desk.put_in_force(desk.run())
    return desk, cars


def said(run):
    return next(gate.reason for gate in run.verdict.gates if gate.gate == "dislocation")


def moved(run):
    return int(said(run).split()[0].replace(",", ""))


def test_a_new_rating_factor_is_held_and_shown_by_factor(tmp_path):
    desk, _ = priced_book(tmp_path)
    desk.configure(model=BY_BOTH)
    desk.load(*sorted(desk.inbox.glob("exposures*")))
    run = desk.run()
    assert list(run.held) == ["dislocation"]
    before, after = desk.premia_of(1), desk.premia_of(desk.put_in_force(run))
    ratio = np.array([after[name] / before[name] for name in IDS])
    apart = ratio / (sum(after.values()) / sum(before.values())) - 1
    assert moved(run) == (abs(apart) > 0.2).sum() > POLICIES / 2
    reason = run.held["dislocation"]
    assert f"by {apart.min():+.0%} to {apart.max():+.0%}: for {moved(run):,}, the tariff" in reason
    assert f'{(apart < -0.2).sum():,} of the 1,000 with area "rural" fall' in reason
    assert f'{(apart > 0.2).sum():,} of the 1,000 with area "city" rise' in reason
    assert not re.search(r"P\d{4}", reason)

    write_report(desk.workspace, 2)
    page = desk.workspace.report_file(2).read_text(encoding="utf-8")
    by_category = page.partition("Change in premium by category")[2].partition("</table>")[0]
    assert ">area<" in by_category and ">car<" in by_category


@pytest.mark.slow
def test_a_preview_has_the_spread_in_each_category(tmp_path):
    desk, _ = priced_book(tmp_path)
    desk.configure(model=BY_BOTH)
    shown = preview(desk.workspace, load_config(desk.config))
    assert shown["status"] == "would_be_held"
    before, after = desk.premia_of(1), desk.premia_of(desk.put_in_force(desk.run()))
    old, new = (np.array([side[name] for name in IDS]) for side in (before, after))
    factors = {own["factor"]: own["categories"] for own in shown["premia"]["factors"]}
    for factor, values in (("car", CAR), ("area", AREA)):
        assert [row["category"] for row in factors[factor]] == sorted(set(values))
        for row in factors[factor]:
            own = values == row["category"]
            counts, _ = np.histogram(new[own] / old[own] - 1, [-1, -0.2, -0.1, 0.1, 0.2, 99])
            assert [band["policies"] for band in row["bands"]] == counts.tolist()
            assert row["change"] == pytest.approx(new[own].sum() / old[own].sum() - 1)


@pytest.mark.parametrize(
    ("usual", "now", "counted"), [(0.1, 0.1, 0), (0.1, 0.3, 400), (0, 0.1, 200)]
)
def test_changes_of_car_count_beyond_the_usual_rate(tmp_path, usual, now, counted):
    desk, cars = priced_book(tmp_path, usual)
    send_year(desk, 2024, swapped(cars, now, 2024))
    run = desk.run()
    # A new claim can make up for the change to a slow car, so a few of those do not move.
    assert 0.8 * counted <= moved(run) <= counted
    assert ("their own rating values changed" in run.held.get("dislocation", "")) == bool(counted)


def test_the_level_and_a_year_of_claims_move_nobody(tmp_path):
    desk, cars = priced_book(tmp_path)
    send_year(desk, 2024, cars)
    desk.configure(model=BY_CAR, pricing="loading = 0.6")
    run = desk.run()
    before, after = desk.premia_of(1), desk.premia_of(desk.put_in_force(run))
    assert np.mean([after[name] / before[name] > 1.6 * 1.2 for name in IDS]) > 0.05
    assert "rate_change" in run.held
    assert moved(run) == 0


def test_an_expense_that_falls_on_the_cheap_policies_is_held(tmp_path):
    desk, _ = priced_book(tmp_path)
    desk.configure(model=BY_CAR, pricing="fixed_expense = 1000")
    assert "the expenses changed" in desk.run().held["dislocation"]
    desk.configure(model=BY_CAR, pricing="fixed_expense = 1000", gates="max_dislocation = 1")
    held = desk.run().held
    assert "dislocation" not in held
    assert "gates.max_dislocation is 1.0, and was 0.05" in held["looser_gates"]


@pytest.mark.slow
def test_shards_change_nothing(tmp_path, monkeypatch):
    desk, cars = priced_book(tmp_path, 0.1, BY_CAR + '\nsegment_by = "area"')
    send_year(desk, 2024, swapped(cars, 0.3, 2024))
    whole = desk.run()
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "300")
    split = desk.run()
    assert len(split.rated.shards.each) > 3
    assert split.held["dislocation"] == whole.held["dislocation"]
