"""Loading a file once, again, with other settings, in place of another, or not at all."""

import sys

import pytest

from premia.core.errors import DataError, SettingsError, StillWritingError
from premia.sql.ledger import deliveries
from premia.tasks.load import settling
from premia.tasks.load.validation import staging

from books import Desk, settle

HEADER = "policy_id,accident_date,amount"
SIX = [f"P{n},2024-01-2{n},{100 + n}" for n in range(6)]


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def statuses(desk):
    return [row[0] for row in desk.sql("SELECT status FROM delivery_history ORDER BY delivery")]


def amounts(desk):
    return sorted(desk.read().book.amounts.amount.tolist())


def retract(desk, name):
    with desk.workspace.writer(), desk.workspace.write() as warehouse:
        deliveries.retract(warehouse, name, "wrong", None)


def test_the_same_content_loads_once_under_any_name(desk):
    desk.write("claims_a.csv", HEADER, *SIX)
    desk.write("claims_b.csv", HEADER, *SIX)
    assert len(desk.load().deliveries) == 1
    desk.write("claims_c.csv", HEADER, *SIX)
    assert desk.load().deliveries == ()


def test_corrected_settings_replace_the_reading_and_keep_its_place(desk):
    desk.configure(claims='columns = { amount = "paid" }')
    header = "policy_id,claim_id,accident_date,paid,incurred"
    desk.write("claims_1.csv", header, "A,1,2024-01-20,10,15", "A,2,2024-01-20,20,25")
    desk.load()
    desk.write("claims_2.csv", header, "A,1,2024-01-20,11,16")
    desk.load()
    (desk.inbox / "claims_2.csv").unlink()
    desk.configure(claims='columns = { amount = "incurred" }')
    assert amounts(desk) == [11, 25]  # the later file still supersedes the one read again
    assert statuses(desk) == ["replaced", "in_use", "in_use"]


def test_another_period_is_another_delivery(desk):
    desk.write("claims.csv", "amount", "10", "20")
    desk.configure(claims='period = "2024Q1"')
    desk.load()
    desk.configure(claims='period = "2024Q2"')
    assert "also delivery 1" in desk.load().warnings[0]
    assert desk.read().book.series["all"].claims.tolist() == [2, 2]


def test_a_retracted_delivery_returns_only_when_named(desk):
    desk.write("claims_1.csv", HEADER, "A,2024-01-20,10")
    wrong = desk.write("claims_2.csv", HEADER, "B,2024-01-20,15")
    desk.load()
    retract(desk, "claims_2.csv")
    assert amounts(desk) == [10]
    with pytest.raises(SettingsError, match="already retracted"):
        retract(desk, "2")
    desk.load(wrong)
    assert amounts(desk) == [10, 15]


def test_repeated_claims_without_ids_are_refused_with_advice(desk):
    desk.write("claims_1.csv", HEADER, *SIX)
    desk.load()
    again = desk.write("claims_2.csv", HEADER, *SIX[:5], "P5,2024-01-25,120")
    with pytest.raises(DataError, match=r"(?s)5 of its 6 .* --replaces 1.*cumulative"):
        desk.load()
    assert statuses(desk) == ["in_use"]
    desk.load(again, replaces=("1",))
    assert amounts(desk) == [100, 101, 102, 103, 104, 120]
    retract(desk, "2")
    assert amounts(desk) == [100, 101, 102, 103, 104, 105]


def test_a_growing_extract_is_refused_until_it_is_declared_cumulative(desk):
    desk.write("claims_1.csv", HEADER, *SIX)
    desk.load()
    desk.write("claims_2.csv", HEADER, *SIX, *(f"Q{n},2024-04-20,99" for n in range(9)))
    with pytest.raises(DataError, match="would count twice"):
        desk.load()
    desk.configure(claims="cumulative = true")
    assert len(amounts(desk)) == 15


@pytest.mark.parametrize("order", [1, -1])
def test_claims_that_gain_or_lose_their_ids_are_repeats(desk, order):
    with_ids = [f"{HEADER},claim_id", *(f"{row},c{n}" for n, row in enumerate(SIX))]
    first, second = [[HEADER, *SIX], with_ids][::order]
    desk.write("claims_1.csv", *first)
    desk.load()
    desk.write("claims_2.csv", *second)
    with pytest.raises(DataError, match="6 of its 6"):
        desk.load()


def test_claims_sent_again_with_developed_amounts_are_repeats(desk):
    desk.write("claims_1.csv", HEADER, *SIX)
    desk.write("claims_2.csv", HEADER, f"{SIX[0]}1")
    desk.load()
    desk.write("claims_3.csv", HEADER, *(f"{row}.5" for row in SIX))
    with pytest.raises(DataError, match="by policy and day"):
        desk.load()


def test_repeats_can_be_allowed(desk):
    desk.write("claims_1.csv", HEADER, *SIX)
    desk.load()
    desk.load(desk.write("claims_2.csv", HEADER, SIX[0]), allow_repeats=True)
    assert len(amounts(desk)) == 7


def test_one_refused_file_keeps_the_others_out(desk):
    desk.write("claims_1.csv", HEADER, *SIX)
    desk.write("claims_2.csv", HEADER, "A,never,10")
    with pytest.raises(DataError):
        desk.load()
    assert not desk.workspace.folder.exists()


def test_every_row_is_accounted_for(desk):
    desk.configure(claims='keep = { cover = ["TPL"] }', gates="max_quarantined = 0.5")
    header = "policy_id,claim_id,accident_date,amount,cover"
    desk.write("exposures.csv", "policy_id,period", "A,2024Q1")
    rows = ["A,1,10,TPL", "A,2,10,fire", "A,3,0,TPL", "A,4,inf,TPL", "B,5,10,TPL", "A,6,10,TPL"]
    desk.write("claims_1.csv", header, *(f"{row[:3]},2024-01-20{row[3:]}" for row in rows))
    desk.write("claims_2.csv", header, "A,6,2024-01-20,12,TPL")
    desk.load()
    fates = "rows_read, kept, filtered, superseded, nil, quarantined"
    assert desk.sql(f"SELECT {fates} FROM delivery_history WHERE delivery = 2") == [
        (6, 1, 1, 1, 1, 2)
    ]


def test_temporary_files_are_not_picked_up(desk):
    desk.write("claims.csv", HEADER, *SIX)
    desk.write("claims_2.csv.part", HEADER, "A,2024-")
    assert [row["file"] for row in desk.load().deliveries] == ["claims.csv"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_a_file_that_is_open_for_writing_is_refused(desk, monkeypatch):
    monkeypatch.setattr(settling, "_PATIENCE_SECONDS", 0.2)
    path = desk.write("claims.csv", HEADER, *SIX)
    with path.open("a"), pytest.raises(StillWritingError, match=r"claims\.csv is still being"):
        desk.load()
    assert len(amounts(desk)) == 6


def test_a_file_that_grows_while_it_is_read_is_refused(desk, monkeypatch):
    path, stage_file = desk.write("claims.csv", HEADER, *SIX), staging.stage_file

    def stage_while_it_grows(*arguments, **named):
        staged = stage_file(*arguments, **named)
        path.write_text(path.read_text() + "Z,2024-01-30,1\n")
        settle(path)
        return staged

    monkeypatch.setattr(staging, "stage_file", stage_while_it_grows)
    with pytest.raises(StillWritingError):
        desk.load()
    assert not desk.workspace.exists()


def test_many_files_that_are_read_again_give_one_notice(tmp_path):
    desk = Desk(tmp_path)
    for quarter in range(1, 5):
        rows = "policy_id,period,exposure,area", f"A,2023Q{quarter},0.25,town"
        desk.write(f"exposures_{quarter}.csv", *rows)
    desk.load()
    desk.configure(model='rating_factors = ["area"]')
    assert desk.load().warnings == (
        "Later deliveries replace delivery 1 (exposures_1.csv) and 3 more. "
        "`premia status` lists them.",
    )
