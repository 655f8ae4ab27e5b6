"""After an upgrade, a delivery is read again only if its file has a column that is now read.

loaded_by_2.0.0.duckdb.xz is the warehouse into which release 2.0.0 loaded FILES.
"""

import lzma
import re
from pathlib import Path

import pytest

from premia.core import columns
from premia.core.errors import DataError
from premia.tasks.load import readings
from premia.tasks.load.columns import layout

from books import Desk

HEADER = "policy_id,claim_id,period,amount"
FILES = {
    "exposures.csv": ["policy_id,period,Colour", "A,2023,red", "A,2024,red"],
    "claims_plain.csv": [f"{HEADER},Note", "A,1,2023,100,hail"],
    "claims_mixed.csv": [f"{HEADER},currency", "A,2,2024,100,EUR", "A,3,2024,400,PLN"],
    "claims_euros.csv": [f"{HEADER},Devise", "A,4,2024,100,EUR"],
}


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    for name, lines in FILES.items():
        desk.write(name, *lines)
    desk.workspace.folder.mkdir()
    packed = Path(__file__).with_name("loaded_by_2.0.0.duckdb.xz").read_bytes()
    desk.workspace.warehouse_file.write_bytes(lzma.decompress(packed))
    return desk


def loaded(desk):
    return [row["file"] for row in desk.load().deliveries]


def test_only_files_with_a_currency_are_read_again(desk, monkeypatch):
    with pytest.raises(DataError, match=r"claims_mixed\.csv, line 3: .* more than one currency"):
        desk.load()
    monkeypatch.delattr(readings, "_unread_by_release_2")  # each file is examined only once
    (desk.inbox / "claims_mixed.csv").unlink()
    assert loaded(desk) == ["claims_euros.csv"]
    assert loaded(desk) == []
    reason = desk.doubted_readings()
    assert reason.startswith("claims_mixed.csv (delivery 3) was read by an earlier release")
    assert "without its column currency" in reason and reason.count("(delivery") == 1


def test_rates_convert_what_release_2_added_up(desk):
    desk.configure(claims="exchange_rates = { EUR = 1, PLN = 0.25 }")
    assert desk.doubted_readings() is None
    assert desk.read().book.amounts.amount.sum() == 400
    assert loaded(desk) == []


def test_a_file_that_was_gone_before_the_upgrade_is_judged_by_its_kind(desk):
    (desk.inbox / "claims_mixed.csv").unlink()
    assert "claims_mixed.csv (delivery 3)" in desk.doubted_readings()


def test_gone_files_pass_beside_one_without_the_column(desk):
    for name in ("claims_mixed.csv", "claims_euros.csv"):
        (desk.inbox / name).unlink()
    assert (loaded(desk), desk.doubted_readings()) == ([], None)


def test_nothing_speaks_for_files_that_are_all_gone(desk):
    for path in desk.inbox.glob("claims*"):
        path.unlink()
    assert (
        len(re.findall("any column [a-z_ ]*currency[a-z_ ]* may have", desk.doubted_readings()))
        == 3
    )


def test_a_file_with_claim_types_is_read_again(tmp_path, monkeypatch):
    desk = Desk(tmp_path)
    desk.write("claims_1.csv", "claim_id,period,amount,Claim Type", "1,2024,100,injury")
    desk.write("claims_2.csv", "claim_id,period,amount,Note", "2,2024,100,hail")
    with monkeypatch.context() as earlier:
        known = {n: c for n, c in columns.COLUMNS["claims"].items() if n != "claim_type"}
        earlier.setitem(columns.COLUMNS, "claims", known)
        desk.load()
    assert (loaded(desk), loaded(desk)) == (["claims_1.csv"], [])
    assert desk.sql("SELECT claim_type FROM claim_rows WHERE delivery = 3") == [("injury",)]


def test_a_later_column_needs_only_its_entry(tmp_path, monkeypatch):
    desk = Desk(tmp_path)
    desk.write("claims_1.csv", "claim_id,period,amount,Garage", "1,2024,100,2")
    desk.write("claims_2.csv", "claim_id,period,amount,Note", "2,2024,100,hail")
    desk.load()
    column = columns.Column("garage", "id", "garage", may_be_blank=True, stored=False)
    monkeypatch.setitem(columns.COLUMNS["claims"], "garage", column)
    monkeypatch.setitem(layout._SYNONYMS, column, [])
    assert (loaded(desk), loaded(desk)) == (["claims_1.csv"], [])
