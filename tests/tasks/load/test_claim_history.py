"""Claims as extracts and as movements, up to the rows that are stored."""

from datetime import date

import pandas as pd
import pytest

from premia.core.errors import DataError, SettingsError

import realbook
from books import Desk, settle

HEADER = "policy_id,claim_id,accident_date,report_date,record_date,paid,outstanding\n"
MOVEMENTS = 'rows = "movements"\n'
BY_TRANSACTION = 'columns = { record_date = "transaction_date" }\n'
BY_VALUATION = 'columns = { record_date = "valuation_date" }\n'


@pytest.fixture(scope="module")
def book():
    return realbook.simulate(seed=3, policies=6000, valuation="2021Q2")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def deliver(desk, rows, by=None):
    for label, part in [("all", rows)] if by is None else rows.groupby(by):
        part.to_csv(path := desk.inbox / f"claims_{str(label)[:10]}.csv", index=False)
        settle(path)


def test_the_columns_of_a_history(stage):
    text = HEADER + "P,C,2024-01-05,2024-01-09,2024-03-31,60,40\n"
    assert stage(text)["report_date"] == [date(2024, 1, 9)]
    read = stage(text, divide_amounts={"*": 10})
    assert (read["amount"], read["paid"], read["outstanding"]) == ([10], [6], [4])
    assert read["record_date"] == [date(2024, 3, 31)]


def test_an_amount_is_incurred_and_unknown_stays_unknown(stage):
    parts = "period,paid,outstanding\n2024,60,\n2024,,40\n2024,,\n"
    assert stage(parts)["amount"] == [60, 40, None]
    whole = "period,amount,paid,outstanding\n2024,90,60,40\n2024,,60,40\n2024,,0,\n"
    assert stage(whole)["amount"] == [90, 100, None]
    with pytest.raises(DataError, match='outstanding = "Case Reserve"'):
        stage("period,paid,Case Reserve\n2024,60,40\n")


def test_dates_out_of_order_are_quarantined_with_their_amounts(stage):
    outcome = stage(
        HEADER + "P,A,2024-01-05,2024-01-05,2024-01-05,1,0\n"
        "P,B,2024-01-05,2024-01-04,,2,0\n"
        "P,C,2024-01-05,,2024-01-04,3,0\n"
        "P,D,2024-01-05,,2026-07-01,4,0\n"
        "P,E,2024-01-05,,,5,0,7\n",
    )
    assert outcome.broken == [
        (3, "report_before_accident"),
        (4, "record_before_accident"),
        (5, "record_date_range"),
        (6, "field_count"),
    ]
    assert outcome.quarantine.sort_by("line")["amount"].to_pylist() == [2, 3, 4, None]
    assert outcome.quarantine.sort_by("line")["claim_id"].to_pylist() == ["B", "C", "D", None]


def test_history_and_equal_movements_are_not_duplicates(stage):
    rows = ["P,C,2024-01-05,,2024-03-31,60,40\n"] * 2 + ["P,C,2024-01-05,,2024-06-30,60,40\n"]
    assert stage(HEADER + "".join(rows)).broken == [(3, "repeated_claim")]
    rows += ["P,C,2024-01-05,,,0,-40\n", "P,,2024-01-05,,,5,0\n"]
    moved = stage(HEADER + "".join(rows), rows="movements")
    assert (moved["amount"], moved.broken) == ([100, 100, 100, -40], [(6, "claim_id_present")])
    with pytest.raises(DataError, match="Movements need it"):
        stage("period,amount\n2024,5\n", rows="movements")


@pytest.mark.parametrize("mapping", ["", BY_TRANSACTION])
@pytest.mark.parametrize("files", ["whole", "yearly", "netted"])
def test_undeclared_movements_are_refused(desk, book, mapping, files):
    rows = book.transactions()
    if files == "netted":  # one row for a claim in each file, so that no file shows it alone
        keys = ["policy_id", "claim_id", "accident_date", rows.transaction_date.dt.year.rename("y")]
        rows = rows.groupby(keys).agg({"amount": "sum", "transaction_date": "max"}).reset_index()
    deliver(desk, rows, None if files == "whole" else rows.transaction_date.dt.year)
    desk.configure(claims=mapping)
    with pytest.raises(DataError, match='rows = "movements"'):
        desk.load()
    desk.configure(claims=mapping + MOVEMENTS)
    desk.load()
    assert desk.sql("SELECT rule FROM validation_results WHERE NOT passed") == []
    stored = desk.sql("SELECT count(*), sum(amount) FROM claim_rows")[0]
    assert stored == pytest.approx((len(rows), book.latest().amount.sum()))


@pytest.mark.parametrize("by", [None, "valuation_date"])
@pytest.mark.slow
def test_extracts_are_refused_as_movements_and_load_as_claims(desk, book, by):
    deliver(desk, book.snapshots(), by)
    desk.configure(claims=BY_VALUATION + MOVEMENTS)
    with pytest.raises(DataError, match='rows = "claims"'):
        desk.load()
    desk.configure(claims=BY_VALUATION)
    desk.load()
    assert desk.sql("SELECT count(*) FROM claim_rows") == [(len(book.snapshots()),)]
    assert desk.sql("SELECT rule FROM validation_results WHERE NOT passed") == []


def test_a_row_for_each_change_is_history_too(desk, book):
    deliver(desk, book.ledger[book.ledger.transaction_date <= book.valuation])
    desk.configure(claims=BY_TRANSACTION)
    desk.load()
    assert desk.sql("SELECT rule FROM validation_results WHERE NOT passed") == []


@pytest.mark.parametrize(
    ("dropped", "mapped", "named"),
    [
        ([], {}, 'record_date = "valuation_date"'),
        (["amount", "paid"], {}, 'record_date = "valuation_date"'),
        (["claim_id"], {}, "claim_id = "),
        (["claim_id"], {"record_date": "valuation_date"}, "claim_id = "),
        (["claim_id", "valuation_date"], {}, "claim_id = "),
    ],
)
def test_stacked_extracts_need_their_date_and_ids(stage, book, dropped, mapped, named):
    text = book.snapshots().drop(columns=dropped).to_csv(index=False)
    with pytest.raises(DataError, match=named):
        stage(text, columns=mapped)


@pytest.mark.parametrize("mapping", ["", BY_TRANSACTION])
def test_a_ledger_that_is_sent_again_does_not_count_twice(desk, book, mapping):
    rows = book.transactions()
    for year in (2020, 2021):
        deliver(
            desk, part := rows[rows.transaction_date.dt.year <= year], pd.Series(year, part.index)
        )
    desk.configure(claims=mapping + MOVEMENTS)
    with pytest.raises(DataError, match="cumulative = true"):
        desk.load()
    desk.configure(claims=mapping + MOVEMENTS + "cumulative = true")
    assert [row["status"] for row in desk.load().deliveries] == ["replaced", "in_use"]


def test_a_record_date_is_for_new_files_and_survives_a_new_reading(desk):
    def stored():
        return desk.sql(
            "SELECT record_date, reading ->> 'rows' "
            "FROM deliveries JOIN delivery_status USING (delivery) "
            "WHERE status = 'in_use' ORDER BY arrival"
        )

    march, june = date(2024, 3, 31), date(2024, 6, 30)
    first = desk.write("claims_1.csv", "claim_id,accident_date,amount", "C,2024-01-05,100")
    desk.load(record_date=june)
    desk.load(first, record_date=march)
    second = desk.write("claims_2.csv", "claim_id,accident_date,amount", "C,2024-01-05,120")
    desk.load(first, second, record_date=june)
    assert stored() == [(march, None), (june, None)]
    desk.configure(claims=MOVEMENTS)
    desk.load()
    assert stored() == [(march, "movements"), (june, "movements")]
    with pytest.raises(SettingsError, match="after today"):
        desk.load(record_date=date(2999, 1, 1))
