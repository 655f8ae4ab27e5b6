"""Each claim as it stood on a day, however its history was delivered."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.tasks.book.claims import read_claim_history
from premia.tasks.book.scope import BookRecords
from premia.tasks.config import load_config

import level
import textbook
from books import Desk
from realbook import LIMIT, Effects, simulate
from whole_book import full_book, policy_ids

pytestmark = pytest.mark.slow


HEADER = "policy_id,claim_id,accident_date,report_date,record_date,amount"
PRICING = {"limit": LIMIT}


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    cover = (f"{policy},2023-01-01,2024-12-31" for policy in "ABCD")
    desk.write("exposures.csv", "policy_id,start_date,end_date", *cover)
    return desk


def amounts(desk, day=None):
    rated = desk.read(day and date.fromisoformat(day))
    ids = policy_ids(rated).take(full_book(rated).amounts.unit).to_pylist()
    return list(zip(ids, rated.book.amounts.amount.tolist(), strict=True))


def test_movements_reopen_recover_and_close_at_nil(desk):
    desk.configure(claims='rows = "movements"')
    moves = {
        "A,reopened": [500.10, -500.10, 900],
        "B,recovered": [1000, 1000, -1500],
        "C,nil": [0.1, 0.2, -0.3],
    }
    days = ["2023-02-01", "2023-08-01", "2024-02-01"]
    rows = (
        f"{claim},2023-01-10,2023-02-01,{day},{amount}"
        for claim, each in moves.items()
        for day, amount in zip(days, each, strict=True)
    )
    desk.write("claims.csv", HEADER, *rows)
    assert amounts(desk) == [("A", 900), ("B", 500)]
    assert amounts(desk, "2023-12-31") == [("B", 2000), ("C", 0.3)]
    assert amounts(desk, "2023-03-31") == [("A", 500.10), ("B", 1000), ("C", 0.1)]
    fates = desk.sql("SELECT kept, superseded, nil FROM delivery_history WHERE kind = 'claims'")
    assert fates == [(6, 0, 3)]


def test_equal_undated_movements_add_up_across_files(desk):
    desk.configure(claims='rows = "movements"')
    header, row = "policy_id,claim_id,accident_date,amount", "A,c,2023-01-10,100"
    desk.write("claims_1.csv", header, row, row)
    desk.write("claims_2.csv", header, row, "B,c,2023-05-10,7")
    assert amounts(desk) == [("A", 300), ("B", 7)]


def test_the_latest_record_stands_whichever_file_came_last(desk):
    desk.write("claims_1.csv", HEADER, "A,c,2023-01-10,2023-01-12,2023-12-31,900")
    desk.write("claims_2.csv", HEADER, "A,c,2023-01-10,2023-01-12,2023-06-30,400")
    assert amounts(desk) == [("A", 900)]
    assert amounts(desk, "2023-09-30") == [("A", 400)]


def test_an_inferred_date_hides_a_restatement_but_no_first_row(desk):
    header = "policy_id,claim_id,accident_date,report_date,amount"
    desk.write("claims_1.csv", header, "A,a,2023-01-10,2023-01-12,400")
    later = ["A,a,2023-01-10,2023-01-12,900", "B,b,2023-02-10,2023-02-11,50"]
    later += ["C,late,2023-02-10,2023-09-01,60", "D,d,2024-06-01,2024-06-02,70"]
    desk.write("claims_2.csv", header, *later)
    assert amounts(desk, "2023-06-30") == [("A", 400), ("B", 50)]
    assert amounts(desk) == [("A", 900), ("B", 50), ("C", 60), ("D", 70)]


def test_a_claim_that_gains_a_risk_id_stays_one_claim(desk):
    desk.write("claims_1.csv", "policy_id,claim_id,accident_date,amount", "A,1,2023-01-10,400")
    header = "policy_id,risk_id,claim_id,accident_date,amount"
    rows = ["A,van,1,2023-01-10,900", "B,van,1,2023-02-10,5", "B,car,1,2023-03-10,6"]
    desk.write("claims_2.csv", header, *rows)
    assert amounts(desk) == [("A", 900), ("B", 5), ("B", 6)]


def test_a_claim_that_a_full_extract_lacks_is_gone_from_then_on(desk):
    desk.configure(claims="cumulative = true")
    header = "policy_id,accident_date,amount"
    desk.write("claims_1.csv", header, "A,2023-01-10,400", "A,2023-01-10,5", "B,2023-02-10,50")
    desk.write("claims_2.csv", header, "A,2023-01-10,900", "A,2023-01-10,5", "D,2024-06-01,70")
    assert amounts(desk) == [("A", 5), ("A", 900), ("D", 70)]
    assert amounts(desk, "2023-06-30") == [("A", 5), ("A", 400), ("B", 50)]


def test_no_history_is_left_when_a_full_extract_lacks_every_claim(desk):
    desk.configure(claims="cumulative = true", model="immature_periods = 1")
    header = "policy_id,accident_date,amount"
    desk.write("claims_1.csv", header, "A,2023-01-10,400", "B,2023-05-10,50")
    desk.write("claims_2.csv", header, "D,2023-06-30,70")
    assert amounts(desk) == []
    settings = load_config(desk.config).settings
    with desk.workspace.read() as warehouse:
        records = BookRecords.in_use(warehouse, settings, None)
        assert read_claim_history(records, 3).history.claim.size == 0


@pytest.fixture(scope="module")
def book():
    return simulate(Effects(), seed=31, policies=12_000, valuation="2021Q4")


def priced(folder, book, claims, day=None, **reading):
    workspace = level.load(folder, {"exposures": book.cover, **claims}, claims=reading)
    return level.price(workspace, day, pricing=PRICING)


def movements(book):
    return {"claims": level.as_movements(book)[0]["claims"]}


def by_quarter(book):
    extracts = book.snapshots().groupby("valuation_date")
    return {f"claims_{day:%Y%m}": rows.drop(columns="valuation_date") for day, rows in extracts}


@pytest.fixture(scope="module")
def from_movements(book, tmp_path_factory):
    return priced(tmp_path_factory.mktemp("movements"), book, movements(book), rows="movements")


def test_the_triangles_are_the_textbooks(book, from_movements):
    for measure in ("count", "cost"):
        made = from_movements.projection.triangles[measure].values
        assert made == approx(textbook.triangles(book)[measure], rel=1e-12, nan_ok=True)


@pytest.mark.parametrize("form", ["stacked", "quarterly", "cumulative", "yearly movements"])
def test_every_form_of_one_history_gives_the_same_premiums(book, from_movements, tmp_path, form):
    moves = movements(book)["claims"]
    claims, reading = {
        "stacked": ({"claims": book.snapshots()}, {"columns": {"record_date": "valuation_date"}}),
        "quarterly": (by_quarter(book), {}),
        "cumulative": (by_quarter(book), {"cumulative": True}),
        "yearly movements": (
            {f"claims_{year}": rows for year, rows in moves.groupby(moves.record_date.dt.year)},
            {"rows": "movements"},
        ),
    }[form]
    premia = priced(tmp_path, book, claims, **reading).premia
    pd.testing.assert_frame_equal(premia, from_movements.premia, rtol=1e-9, atol=0)


@pytest.mark.parametrize("form", ["movements", "cumulative"])
def test_a_past_valuation_date_uses_only_what_was_known_then(book, tmp_path_factory, form):
    day = pd.Timestamp("2021-03-31")
    then = type(book)(**vars(book) | {"valuation": day})
    claims, reading = {
        "movements": (movements, {"rows": "movements"}),
        "cumulative": (by_quarter, {"cumulative": True}),
    }[form]
    folders = (tmp_path_factory.mktemp(name) for name in ("now", "then"))
    now = priced(next(folders), book, claims(book), day.date(), **reading)
    pd.testing.assert_frame_equal(
        now.premia, priced(next(folders), then, claims(then), **reading).premia, rtol=1e-9, atol=0
    )


def steps(found):
    return {step.name: step.factor for step in found.projection.steps}


def test_one_extract_gives_late_claims_and_says_that_amounts_are_final(book, tmp_path):
    latest = book.latest().drop(columns="valuation_date")
    found = priced(tmp_path, book, {"claims": latest})
    kept = latest[latest.amount > 0]
    same_quarter = kept.report_date.dt.to_period("Q") == kept.accident_date.dt.to_period("Q")
    first_cells = found.projection.triangles["count"].values[:, 0]
    assert first_cells.sum() == same_quarter.sum()
    assert steps(found)["late claims"] > 1
    assert "as final" in " ".join(found.verdict.skipped)


def test_files_of_new_claims_do_not_show_that_amounts_stay(book, tmp_path_factory):
    latest = book.latest().drop(columns="valuation_date")
    reports = latest.groupby(latest.report_date.dt.to_period("Q"))
    files = {f"claims_{quarter}": rows for quarter, rows in reports}
    found = priced(tmp_path_factory.mktemp("many"), book, files)
    whole = priced(tmp_path_factory.mktemp("one"), book, {"claims": latest})
    pd.testing.assert_frame_equal(found.premia, whole.premia, rtol=1e-9, atol=0)


@pytest.mark.parametrize("shape", ["regions", "last updates"])
def test_what_is_no_delay_is_not_taken_for_one(book, tmp_path, shape):
    latest = book.latest()[["policy_id", "claim_id", "accident_date", "amount"]]
    north = (np.arange(len(latest)) % 2 == 0) & (latest.accident_date < "2021-07-01")
    updated = book.ledger.transaction_date[latest.index]
    claims = {
        "regions": {"claims_north": latest[north], "claims_south": latest[~north]},
        "last updates": {"claims": latest.assign(record_date=updated)},
    }[shape]
    found = steps(priced(tmp_path, book, claims))
    assert (found["late claims"], found["development of amounts"]) == (1, 1)
