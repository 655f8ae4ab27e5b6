"""Claims that go missing hold a version, or leave its premiums as they should be."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from plain_book import FREQUENCY, PricingDesk, plain_book, quarter_of
from pytest import approx

from premia.sql.storage import clock
from premia.tasks.audit.reproduce import refit
from premia.tasks.book.scope import BookRecords
from premia.tasks.config import load_config
from premia.tasks.publish.version import find_unchanged

from whole_book import full_book, priced_ids

NO_INFLATION = "expected_inflation = 0"  # a plain book has none, but a short one cannot show that


@pytest.fixture
def desk(tmp_path):
    return PricingDesk(tmp_path)


def slowly(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def right_premium(claims):
    return FREQUENCY * claims.amount.mean()


def deliver(desk, cover, claims):
    desk.send("exposures", cover)
    desk.send("claims", claims)


def is_unchanged(desk):
    return find_unchanged(desk.workspace, load_config(desk.config).settings, None) is not None


@pytest.mark.parametrize(("quarters", "by_year"), [(4, False), slowly(12, False), slowly(8, True)])
def test_a_quarter_that_never_came_is_held_and_gives_no_discount(desk, quarters, by_year):
    desk.configure(projection=NO_INFLATION)
    cover, claims = plain_book(quarters, by_year=by_year)
    deliver(desk, cover, claims[quarter_of(claims) != "2022Q2"])
    run = desk.run()
    assert list(run.held) == ["missing_periods"]
    assert "2022Q2 has 0 claims where " in run.held["missing_periods"]
    assert run.mean == approx(right_premium(claims), rel=0.015)
    assert "2022Q2" not in map(str, run.rated.book.series["all"].periods)


@pytest.mark.slow
def test_an_approval_settles_a_quarter_until_its_claims_come(desk):
    desk.configure(projection=NO_INFLATION)
    cover, claims = plain_book(5)
    quarter = quarter_of(claims)
    deliver(desk, cover, claims[~quarter.isin(["2022Q2", "2023Q1"])])
    version = desk.put_in_force(desk.run())
    assert is_unchanged(desk)

    late = claims[quarter == "2022Q2"]
    desk.send("claims_2", pd.concat([late[::3], claims[quarter == "2023Q1"]]))
    run = desk.run()
    assert not run.held
    assert run.mean == approx(right_premium(claims), rel=0.015)
    again = refit(desk.workspace, version)["gate_results"].to_pylist()
    assert [gate["gate"] for gate in again if not gate["passed"]] == ["missing_periods"]

    desk.send("claims_3", late)
    assert full_book(desk.run().rated).policies.claim_count.sum() == len(claims)


@pytest.mark.parametrize("by_year", [slowly(False), True])
def test_exclude_settles_a_quarter(desk, by_year):
    cover, claims = plain_book(by_year=by_year)
    deliver(desk, cover, claims[quarter_of(claims) != "2022Q3"])
    desk.configure(projection='exclude = ["2022Q3"]')
    run = desk.run()
    assert not run.held
    assert run.mean == approx(right_premium(claims), rel=0.015)
    assert not [line for line in run.verdict.warnings if "no effect" in line]


@pytest.mark.slow
def test_a_lockdown_and_dates_that_only_name_the_month_pass(desk):
    cover, claims = plain_book()
    claims = claims[(quarter_of(claims) != "2022Q2") | (claims.index % 5 < 2)]
    deliver(desk, cover, claims.assign(accident_date=claims.accident_date.dt.strftime("%Y-%m-01")))
    run = desk.run()
    assert not run.held
    assert run.rated.scope.gaps is None


@pytest.mark.slow
def test_a_month_that_never_came_is_held_and_gives_no_discount(desk):
    cover, claims = plain_book()
    deliver(desk, cover, claims[claims.accident_date.dt.month != 5])
    run = desk.run()
    assert "2022-05-01 to 2022-05-31 has 0 claims" in run.held["missing_periods"]
    assert run.mean == approx(right_premium(claims), rel=0.03)


@pytest.mark.slow
def test_claims_that_stop_before_the_valuation_date_are_held(desk):
    cover, claims = plain_book(by_year=True)
    deliver(desk, cover, claims[claims.accident_date <= "2022-11-15"])
    assert "--valuation-date 2022-11-15" in desk.run().held["completeness"]
    run = desk.run(date(2022, 11, 15))
    assert not run.held
    assert run.mean == approx(right_premium(claims), rel=0.015)


@pytest.mark.slow
def test_a_segment_whose_quarter_never_came_is_held(desk):
    cover, claims = plain_book()
    cover["region"] = np.where(cover.policy_id < "P0120", "isle", "main")
    deliver(desk, cover, claims[(claims.policy_id >= "P0120") | (quarter_of(claims) != "2022Q2")])
    desk.configure(model='segment_by = "region"')
    assert 'In segment "isle", 2022Q2 has 0 claims' in desk.run().held["missing_periods"]


def test_claims_without_a_policy_are_held(desk):
    cover, claims = plain_book()
    claims.loc[claims.index % 5 < 2, "policy_id"] = None
    deliver(desk, cover, claims)
    share = claims.amount[claims.policy_id.isna()].sum() / claims.amount.sum()
    reason = desk.run().held["unpriced_cost"]
    assert f"{share:.1%} in rows of claims.csv that name no policy (from line 2)" in reason


def test_a_few_costly_rows_in_quarantine_are_held_until_they_are_mended(desk):
    cover, claims = plain_book()
    claims.loc[[5, 6], "amount"] = 0.11 / 0.78 * claims.amount.drop([5, 6]).sum()
    dates = claims.accident_date.astype(str).mask(claims.index.isin([5, 6]), "2022-01-32")
    deliver(desk, cover, pd.concat([claims.assign(accident_date=dates), claims[20:40]]))
    desk.configure(gates="max_imbalance = 1")
    assert "22.0% in rows of claims.csv that are quarantined" in desk.run().held["unpriced_cost"]
    desk.send("claims_mended", claims.loc[[5, 6]])
    run = desk.run()
    assert not run.held
    assert run.mean == approx(right_premium(claims))


def test_deliveries_read_with_another_keep_are_named(desk):
    cover, claims = plain_book(3)
    claims["guarantee"] = np.where(claims.index % 5, "liability", "glass")
    desk.send("exposures", cover)
    files = [desk.send(f"claims_{q}", own) for q, own in claims.groupby(quarter_of(claims))]
    desk.put_in_force(desk.run())
    away = [path.rename(desk.folder / path.name) for path in files]
    desk.configure(claims='keep = { guarantee = "liability" }', gates="max_rate_change = 0.1")
    assert not is_unchanged(desk)

    desk.load(away.pop(), kind="claims")
    reason = desk.run().held["readings"]
    assert "claims_2022Q1.csv (delivery 2) was read with another keep" in reason
    assert "claims_2022Q2.csv" in reason
    assert "claims_2022Q3.csv" not in reason
    desk.load(*away, kind="claims")
    run = desk.run()
    assert "readings" not in run.held
    assert run.total == approx(claims.amount[claims.guarantee == "liability"].sum() / 0.75)


@pytest.mark.slow
def test_an_approval_settles_only_the_settings_that_it_saw(desk):
    cover, claims = plain_book()
    deliver(desk, cover, claims)
    desk.load()
    (desk.inbox / "claims.csv").unlink()
    desk.configure(claims='decimal = ","')
    version = desk.put_in_force(desk.run())
    assert is_unchanged(desk)
    assert not desk.run().held
    again = refit(desk.workspace, version)["gate_results"].to_pylist()
    assert [gate["gate"] for gate in again if not gate["passed"]] == ["readings"]
    desk.configure(claims='decimal = ","\nkeep = { cover = "TPL" }')
    assert list(desk.run().held) == ["readings"]


@pytest.mark.parametrize(
    ("order", "kept", "ending", "is_held"),
    [
        slowly("accident_date", 0.8, "", True),
        ("policy_id", 0.8, "", True),
        slowly("policy_id", 0.8, "\n", False),
        slowly("policy_id", 1.0, "", False),
    ],
)
def test_a_file_is_cut_off_if_it_lacks_a_line_end_and_claims(desk, order, kept, ending, is_held):
    cover, claims = plain_book()
    is_last = quarter_of(claims) == "2022Q4"
    deliver(desk, cover, claims[~is_last])
    last = claims[is_last].sort_values(order)[: round(kept * is_last.sum())]
    text = last.to_csv(index=False, lineterminator="\n")
    desk.send_text("claims_4", text.rpartition(",")[0] + ",25" + ending)
    held = desk.run().held
    assert bool(held) == is_held
    assert ("claims_4.csv (delivery 3) has no line end" in held.get("cut_off", "")) == is_held


def test_a_corrected_file_that_moves_a_claim_and_drops_another_is_noticed(desk):
    cover, claims = plain_book(policies=20)
    deliver(desk, cover, claims)
    desk.load()
    corrected = claims.drop(9)
    corrected.loc[3, "policy_id"] = "P0019"
    desk.send("claims_corrected", corrected)
    held = desk.run().held
    assert (
        "claims.csv, line 5: this claim comes again in claims_corrected.csv under another policy"
    ) in held["doubled_claims"]
    assert "P0" not in str(held)  # reasons go to alerts and to Prefect
    assert "(2 in all, " in held["dropped_rows"]
    desk.load(desk.inbox / "claims_corrected.csv", replaces=("2",))
    run = desk.run()
    assert not run.held
    assert run.total == approx(corrected.amount.sum())


@pytest.mark.slow
def test_in_a_large_book_a_moved_claim_is_named_and_holds_nothing(desk):
    cover, claims = plain_book()
    deliver(desk, cover, claims)
    desk.send("claims_moved", claims[3:4].assign(policy_id="P0399"))
    run = desk.run()
    assert not run.held
    assert [
        line
        for line in run.verdict.warnings
        if "claims.csv, line 5: this claim comes again" in line
    ]


@pytest.mark.slow
def test_files_that_each_number_their_claims_from_1_are_ordinary(desk):
    cover, claims = plain_book()
    desk.send("exposures", cover)
    for is_north, own in claims.groupby(claims.policy_id < "P0200"):
        desk.send(f"claims_{is_north}", own.assign(claim_id=range(len(own))))
    assert not desk.run().held


@pytest.mark.slow
def test_cover_that_a_resent_file_lacks_is_held(desk):
    cover, claims = plain_book()
    deliver(desk, cover, claims)
    desk.send("exposures_again", cover[cover.policy_id >= "P0020"])
    assert "5.0% of the policies" in desk.run().held["dropped_rows"]


@pytest.mark.slow
def test_a_full_extract_that_lacks_earlier_claims_is_held(desk):
    cover, claims = plain_book()
    desk.configure(claims="cumulative = true")
    deliver(desk, cover, claims[quarter_of(claims) < "2022Q4"])
    desk.send("claims_2", claims[claims.index % 10 > 0])
    assert "claims_2.csv is a full extract, and lacks claims" in desk.run().held["dropped_rows"]


def with_counts(cover, claims):
    counts = claims.groupby(["policy_id", quarter_of(claims).rename("period")]).size()
    counted = cover.join(counts.rename("claim_count"), on=["policy_id", "period"])
    return counted.assign(claim_count=counted.claim_count.fillna(0).astype("Int64"))


def test_all_amounts_inform_the_mean_claim(desk):
    cover, claims = plain_book()
    named = claims.index.isin(claims.amount.nlargest(5).index)
    unnamed = claims.assign(policy_id=claims.policy_id.where(named))
    deliver(desk, with_counts(cover, claims), unnamed)
    run = desk.run()
    assert not run.held
    assert run.mean == approx(right_premium(claims))


@pytest.mark.slow
def test_counts_that_are_blank_beside_zeros_are_held(desk):
    cover, claims = plain_book()
    cover = with_counts(cover, claims)
    desk.configure(pricing="mean_claim = 1000")
    desk.send("exposures", cover.assign(claim_count=cover.claim_count.mask(cover.index % 10 == 0)))
    assert "claim_count is blank in 160 rows" in desk.run().held["blank_cells"]


def spells_with_counts(claims):
    counts = claims.groupby(["policy_id", claims.accident_date.dt.year]).size()
    rows = [
        (policy, f"{year}-01-01", f"{year}-12-31", counts.get((policy, year), 0))
        for policy in sorted(set(claims.policy_id))
        for year in claims.accident_date.dt.year.unique()
    ]
    return pd.DataFrame(rows, columns=["policy_id", "start_date", "end_date", "claim_count"])


def test_one_undated_claim_does_not_move_the_valuation_date(desk):
    claims = plain_book(6, policies=50)[1]
    cover = spells_with_counts(claims)
    deliver(
        desk,
        cover,
        claims.assign(amount=claims.amount.astype(str).mask(claims.index == 110, "1O0")),
    )
    rated = desk.read()
    assert rated.scope.valuation_date == date(2023, 6, 30)
    assert full_book(rated).policies.claim_count.sum() == len(claims)

    desk.configure(model="immature_periods = 1")
    policies = full_book(desk.read()).policies
    assert policies.exposure == approx(1 + 90 / 365)
    assert policies.claim_count.sum() == (claims.accident_date <= "2023-03-31").sum()


@pytest.mark.slow
def test_counts_that_go_beyond_the_listed_claims_still_set_the_valuation_date(desk):
    claims = plain_book(8, policies=50)[1]
    deliver(desk, spells_with_counts(claims), claims[claims.accident_date <= "2023-06-30"])
    assert desk.read().scope.valuation_date == date(2023, 12, 31)


@pytest.mark.parametrize("stray", ["cover", slowly("counted cover"), slowly("claim")])
def test_one_yearly_row_leaves_a_book_quarterly(desk, stray):
    desk.configure(projection=NO_INFLATION)
    cover, claims = plain_book(7, policies=200)
    lapsed = {f"P{n:04d}" for n in range(100)}
    cover = cover[~cover.policy_id.isin(lapsed) | (cover.period < "2023Q2")]
    claims = claims[~claims.policy_id.isin(lapsed) | (quarter_of(claims) < "2023Q2")]
    deliver(desk, cover, claims)
    if stray == "claim":
        desk.write("claims_2.csv", "policy_id,claim_id,period,amount", "P0150,X,2023,1000")
    else:
        count = "1" if stray == "counted cover" else ""
        desk.write("exposures_2.csv", "policy_id,period,claim_count", f"Y,2023,{count}")
    run = desk.run()
    assert not run.held
    assert run.rated.scope.valuation_date == date(2023, 9, 30)
    assert set(priced_ids(run.rated).to_pylist()) - {"Y"} == set(cover.policy_id) - lapsed
    assert run.mean == approx(right_premium(claims), rel=0.05)


def test_data_that_support_no_fit_put_nothing_in_force(desk):
    desk.write("totals.csv", "period,claim_count", "2024Q1,12", "2024Q2,15", "2024Q3,9")
    assert "The data support no fit" in desk.run().held["convergence"]


@pytest.mark.slow
def test_cover_without_an_end_is_earned_up_to_the_claims(desk):
    claims = plain_book(6, policies=50)[1]
    cover = pd.DataFrame({"policy_id": sorted(set(claims.policy_id)), "start_date": "2022-01-01"})
    deliver(desk, cover.assign(end_date="9999-12-31"), claims)
    run = desk.run()
    assert not run.held
    assert run.rated.scope.valuation_date == date(2023, 6, 30)
    assert full_book(run.rated).policies.exposure == approx(1.5, abs=0.01)


@pytest.mark.slow
def test_counts_on_cover_without_an_end_reach_the_day_of_the_extract(desk):
    rows = (f"P{n},2022-01-01,9999-12-31,{n % 7}" for n in range(70))
    desk.write("exposures.csv", "policy_id,start_date,end_date,claim_count", *rows)
    desk.load(record_date=date(2023, 6, 30))
    run = desk.run()
    assert not run.held
    assert run.rated.scope.valuation_date == date(2023, 6, 30)
    assert run.prices.premia["frequency"].mean() == approx(3 / 1.5, rel=0.01)


@pytest.mark.slow
def test_cover_that_is_sent_again_with_a_risk_id_is_held(desk):
    claims = plain_book(policies=50)[1]
    cover = pd.DataFrame({"policy_id": sorted(set(claims.policy_id)), "end_date": "9999-12-31"})
    deliver(desk, cover.assign(start_date="2022-01-01"), claims)
    desk.send("exposures_2", cover.assign(start_date="2022-07-02", risk_id="car"))
    assert "with 33.4% of the cover" in desk.run().held["doubled_cover"]


@pytest.mark.slow
@pytest.mark.parametrize("gate", [None, "doubled_claims", "blank_cells", "cut_off"])
def test_damage_to_movements_is_held(desk, gate):
    cover, claims = plain_book()
    opened = claims.assign(amount=claims.amount / 2, record_date=claims.accident_date)
    moves = pd.concat([opened, opened, opened[:1].assign(amount=0.0)])
    moves = moves.sort_values("record_date", kind="stable", ignore_index=True)
    moves = {
        "doubled_claims": pd.concat([moves, moves[100:300]]),
        "blank_cells": moves.assign(amount=moves.amount.mask(moves.index % 10 == 9)),
        "cut_off": moves[:1500],
    }.get(gate, moves)
    desk.configure(claims='rows = "movements"')
    desk.send("exposures", cover)
    text = moves.to_csv(index=False, lineterminator="\n")
    desk.send_text("claims", text.rstrip())
    run = desk.run()
    assert gate in run.held if gate else run.mean == approx(right_premium(claims))
    assert bool(run.held) == bool(gate)


@pytest.mark.slow
def test_an_extract_that_loses_known_amounts_is_held(desk):
    cover, claims = plain_book()
    deliver(desk, cover, claims[quarter_of(claims) < "2022Q4"])
    desk.send("claims_2", claims.assign(amount=claims.amount.mask(claims.index % 10 == 0)))
    assert "the amount is blank in 60 rows" in desk.run().held["blank_cells"]


@pytest.mark.slow
def test_a_file_that_is_cut_off_at_the_end_of_an_early_quarter_is_held(desk):
    cover, claims = plain_book(6)
    desk.send("exposures", cover)
    desk.send_text("claims", claims[quarter_of(claims) < "2022Q3"].to_csv(index=False).rstrip())
    assert "the claims stop on 2022-06-30" in desk.run().held["cut_off"]


def test_a_run_is_needed_once_the_asked_date_or_the_clock_no_longer_cuts_the_book(
    desk, monkeypatch
):
    cover, claims = plain_book(3)
    deliver(desk, cover, claims[claims.accident_date < "2022-09-20"])
    desk.put_in_force(desk.run(date(2022, 6, 30)))
    assert not is_unchanged(desk)
    with monkeypatch.context() as patch:
        patch.setattr(clock, "now", lambda: datetime(2022, 9, 20, 9, 30))
        desk.put_in_force(desk.run())
        assert is_unchanged(desk)
    assert not is_unchanged(desk)
    desk.put_in_force(desk.run())
    monkeypatch.delattr(BookRecords, "in_use")  # a whole quarter's version needs no reading
    assert is_unchanged(desk)
