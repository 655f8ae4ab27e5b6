"""pricing.max_premium_change, on books in which it is known whose risk has changed."""

import numpy as np
import pandas as pd
import pytest
from plain_book import plain_book, quarter_of
from renewing_book import FIRST_RUN, RenewalDesk, latest, renewing_book
from scipy.optimize import brentq

from premia.core.pricing.renewal_factor import restore, totals_by_factor
from premia.tasks.present.diff import compare

CAP = "max_premium_change = 0.15\n"
EXPENSES = "fixed_expense = 40\nvariable_expense = 0.1\nminimum_premium = 150\n"


def assert_within(now, before, change=0.15):
    assert len(now) > 0
    assert (now / before[now.index] - 1).abs().max() <= change + 1e-12


@pytest.mark.parametrize("seed", range(5))
def test_the_factor_is_the_root_of_the_bounded_total(seed):
    rng = np.random.default_rng(seed)
    slope, fixed = rng.lognormal(5, 0.5, 300), 20.0 * seed
    before = (slope + fixed) * rng.lognormal(-0.05, 0.3, 300)
    ends = 0.8 * before, 1.2 * before
    found = restore(totals_by_factor(slope + fixed, slope, fixed, *ends))
    root = brentq(lambda f: (np.clip(slope * f + fixed, *ends) - slope - fixed).sum(), 0.25, 4)
    assert (found.factor, found.missed) == (pytest.approx(root, rel=1e-5), 0)
    wide = restore(totals_by_factor(slope + fixed, slope, fixed, 0.5 * slope, 2 * slope + fixed))
    assert wide.factor == 1


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "others"), [(0, ""), (1, EXPENSES + "max_change = 0.3\n")])
def test_no_premium_leaves_its_bounds_over_four_quarterly_runs(tmp_path, seed, others):
    (cover, claims), desk, seen = renewing_book(seed), RenewalDesk(tmp_path), []
    for step in range(5):
        desk.send_until(quarter := FIRST_RUN + step, cover, claims)
        desk.configure(pricing=f"{CAP}{others}loading = {0.02 * step}")
        run = desk.run()
        now, cars = desk.stored(version := desk.put_in_force(run)), latest(cover, quarter).car
        now["car"] = cars
        if seen:
            everyone = pd.concat(seen).set_index("car", append=True).premium
            own = now.set_index("car", append=True).premium
            for keep in ("first", "last"):
                before = everyone[~everyone.index.duplicated(keep)]
                assert_within(own[own.index.isin(before.index)], before)
            is_bounded = own.index.isin(everyone.index)
            assert now.year_ago_premium.notna().tolist() == is_bounded.tolist()
            assert ((own / before - 1).abs() > 0.15 - 1e-12).sum() > 20
            assert 0 < (~is_bounded).sum() < 100
        if not others:
            assert now.premium.sum() == pytest.approx(now.uncapped_premium.sum(), rel=1e-6)
            free = now[now.year_ago_premium.isna()]
            assert free.premium.tolist() == pytest.approx(free.uncapped_premium.tolist())
        assert "dislocation" not in run.held
        seen.append(now)
    change = (now.premium / now.previous_premium).sort_values().dropna().index
    desk.assert_audits(version, [*change[[0, 500, -1]], now.index[~is_bounded][0]])


def charged_book(folder, charge):
    cover, claims = renewing_book(policies=600)
    cover["charged_premium"] = charge * (1 + (cover.car == "fast") / 2)
    desk = RenewalDesk(folder)
    desk.configure(pricing=CAP)
    desk.send_until(FIRST_RUN, cover, claims)
    return desk, latest(cover, FIRST_RUN).charged_premium


@pytest.mark.slow
def test_the_charged_premium_bounds_the_first_year_however_often_it_is_run(tmp_path):
    desk, charged = charged_book(tmp_path, 430)
    for loading in (0, 0.03, 0.06):
        desk.configure(pricing=f"{CAP}loading = {loading}")
        now = desk.stored(desk.put_in_force(run := desk.run()))
        assert_within(now.premium, charged)
        assert (now.uncapped_premium / charged).max() > 2
        assert now.premium.sum() == pytest.approx(now.uncapped_premium.sum(), rel=1e-6)
        assert "rate_change" not in run.held


@pytest.mark.parametrize(("charge", "end", "side"), [(200, 1.15, "below"), (600, 0.85, "above")])
def test_a_total_that_cannot_be_restored_is_held(tmp_path, charge, end, side):
    desk, charged = charged_book(tmp_path, charge)
    now = desk.stored(desk.put_in_force(run := desk.run()))
    missed = now.premium.sum() / now.uncapped_premium.sum() - 1
    assert now.premium.sum() == pytest.approx(end * charged[now.index].sum(), rel=0.01)
    assert f"the total premium is {abs(missed):.1%} {side}" in run.held["rate_change"]


@pytest.mark.slow
def test_the_cap_settles_a_new_factor_and_bands_of_age_are_no_change(tmp_path, monkeypatch):
    (cover, claims), desk = renewing_book(turnover=0), RenewalDesk(tmp_path)
    cover["band"] = pd.cut(cover.age, [0, 24, 29, 39, 99], labels=["<25", "25-29", "30-39", "40+"])
    desk.configure(model='rating_factors = ["band"]')
    desk.send_until(FIRST_RUN, cover, claims)
    before = desk.stored(desk.put_in_force(desk.run()))
    desk.send_until(FIRST_RUN + 4, cover, claims)
    desk.configure(model='rating_factors = ["band", "car"]')
    desk.load(*sorted(desk.inbox.glob("exposures*")))
    assert "pricing.max_premium_change" in desk.run().held["dislocation"]
    desk.configure(model='rating_factors = ["band", "car"]', pricing=CAP)
    whole = desk.run()
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "300")
    now = desk.stored(desk.put_in_force(run := desk.run()))
    assert len(run.rated.shards.each) > 2
    assert now.premium.tolist() == whole.prices.premia["premium"].tolist()
    assert "dislocation" not in run.held
    assert_within(now.premium, before.premium)
    moved = compare(desk.workspace, 1, 2)["premia"]
    assert sum(moved["parts"].values()) == pytest.approx(now.premium.sum() - before.premium.sum())


@pytest.mark.slow
def test_what_counts_as_another_risk(tmp_path):
    cover, claims = renewing_book(policies=400, turnover=0)
    cover = cover.assign(zone="north", use="own", risk_id="1", previous_policy_id="")
    desk, by_zone = RenewalDesk(tmp_path), 'numeric_factors = ["age"]\nsegment_by = "zone"\n'
    desk.configure(model=by_zone + 'rating_factors = ["car", "use"]')
    desk.send_until(FIRST_RUN, cover, claims)
    desk.put_in_force(desk.run())
    renewals = cover[cover.start_date == "2024-01-01"].set_index("policy_id")
    renewals.loc["P0", "zone"] = "south"
    renewals.loc["P4", "age"] += 20
    renewals.loc["P8", "use"] = "taxi"  # which is no longer a factor
    renewals.loc["P12", "risk_id"] = "2"  # another car like the first
    renewals.loc["P16", "previous_policy_id"] = "P16"
    renewals = renewals.rename({"P16": "N16"})
    second_car = renewals.loc[["P20"]].assign(risk_id="2", age=70)
    desk.send("exposures_ahead", pd.concat([renewals, second_car]).reset_index())
    desk.configure(model=by_zone + 'rating_factors = ["car"]', pricing=CAP)
    now = desk.stored(desk.put_in_force(desk.run()))
    assert set(now.index[now.previous_premium.isna()]) == {"P0", "P4", "P20"}
    assert now.previous_premium["N16"] == desk.premia_of(1)["P16"]
    desk.assert_audits(2, ["N16", "P0"])


@pytest.mark.slow
@pytest.mark.parametrize("has_risk_ids", [True, False])
def test_a_fleet_whose_drivers_only_age_stays_capped(tmp_path, has_risk_ids):
    """Its cars renew in different quarters, so their ages meet, part and change order."""
    cover, claims = renewing_book(3, 450, turnover=0)
    cover["risk_id"] = cover.policy_id if has_risk_ids else ""
    for rows in (cover, claims):
        rows["policy_id"] = "F" + (rows.policy_id.str[1:].astype(int) // 3).astype(str)
    cover.loc[(cover.policy_id == "F0") & (cover.start_date == "2024-01-01"), "car"] = "new"
    desk = RenewalDesk(tmp_path)
    desk.configure(exposures='overlaps = "add"', pricing=CAP)
    for quarter in (FIRST_RUN, FIRST_RUN + 1):
        desk.send_until(quarter, cover, claims)
        now = desk.stored(desk.put_in_force(desk.run()))
    assert set(now.index[now.previous_premium.isna()]) == {"F0"}


@pytest.mark.slow
@pytest.mark.parametrize("new_id", ["P", "N"])
def test_a_renewal_that_splits_a_quarter_is_no_second_risk(tmp_path, new_id):
    cover, claims = plain_book(quarters=6, policies=100)
    number, desk = cover.policy_id.str[1:], RenewalDesk(tmp_path)
    cover = cover.assign(age=20 + number.astype(int) % 30, exposure=0.25, previous_policy_id="")
    renewed = cover.assign(policy_id=new_id + number, age=cover.age + 1)
    renewed["previous_policy_id"] = cover.policy_id
    is_later = claims.accident_date >= "2023-04-01"
    claims.loc[is_later, "policy_id"] = new_id + claims.policy_id.str[1:]
    split = pd.concat([cover, renewed]).query("period == '2023Q1'").assign(exposure=0.125)
    desk.configure(exposures='overlaps = "add"', model='numeric_factors = ["age"]', pricing=CAP)
    for rows in (cover.query("period < '2023'"), split, renewed.query("period == '2023Q2'")):
        desk.send(f"exposures_{rows.period.max()}", rows)
        desk.send(f"claims_{rows.period.max()}", claims[quarter_of(claims).isin(rows.period)])
        now = desk.stored(version := desk.put_in_force(desk.run()))
        assert now.previous_premium.count() == (100 if version > 1 else 0)


@pytest.mark.slow
def test_a_book_without_amounts_has_no_premiums_to_bound(tmp_path):
    (cover, claims), desk = renewing_book(policies=300), RenewalDesk(tmp_path)
    desk.configure(pricing=CAP)
    for quarter in (FIRST_RUN, FIRST_RUN + 1):
        desk.send_until(quarter, cover.assign(charged_premium=400), claims.drop(columns="amount"))
        now = desk.stored(desk.put_in_force(desk.run()))
    assert now[["premium", "year_ago_premium"]].isna().all(axis=None)


@pytest.mark.slow
def test_max_change_holds_a_joiner_near_its_first_bonus_malus_factor(tmp_path):
    (cover, claims), desk, seen = renewing_book(2), RenewalDesk(tmp_path), []
    desk.configure(pricing="max_change = 0.01")
    for step in range(4):
        desk.send_until(FIRST_RUN + step, cover, claims)
        seen.append(desk.stored(desk.put_in_force(desk.run())).relativity)
    joined = seen[1].index.difference(seen[0].index).intersection(seen[3].index)
    assert (seen[3] / seen[1] - 1)[joined].abs().max() == pytest.approx(0.01)
    desk.assert_audits(4, joined[:3])
