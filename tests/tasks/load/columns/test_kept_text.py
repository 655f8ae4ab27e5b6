"""Nothing of an unread column is stored."""

import csv
import io
import zipfile

import pytest

from premia.core.errors import DataError

from books import Desk

NAME = "Quixote"
ROWS = [
    ["policy_id", "Driver", "claim_id", "accident_date", "amount"],
    ["P1", f"{NAME} A", "C1", "2024-01-05", "100.5"],
    ["P1", f"{NAME} B", "C1", "2024-01-05", "100.5"],  # a repeat, but for the name
    ["P2", f"{NAME} C", 'C "2", b', "2024-01-06", "200"],
    ["P3", f"{NAME} D", "C3", "2024-01-07", "many"],
]


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx", "zip"])
def test_only_the_columns_that_are_read_are_kept(stage, workbook, tmp_path, form):
    if form == "zip":
        content = tmp_path / "claims.zip"
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("a.csv", as_csv(ROWS[:3]))
            archive.writestr("b.csv", as_csv([row[::-1] for row in ROWS[:1] + ROWS[3:]]))
    elif form == "parquet":
        content = {name: list(cells) for name, *cells in zip(*ROWS, strict=True)}
    else:
        content = workbook(Claims=ROWS) if form == "xlsx" else as_csv(ROWS)
    used = stage(content)

    assert used["text"] == ["P1,C1,2024-01-05,100.5", 'P2,"C ""2"", b",2024-01-06,200']
    assert {row["rule"]: row["text"] for row in used.quarantine.to_pylist()} == {
        "repeated_claim": "P1,C1,2024-01-05,100.5",
        "amount_readable": "P3,C3,2024-01-07,many",
    }


def test_the_text_keeps_its_delimiter_and_the_columns_that_settings_name(stage):
    text = f"Cover;Driver;period;amount;Paid on\nRC;{NAME};2024Q1;1,5;2024-03-01\n"
    assert stage(text, keep={"Cover": "RC"})["text"] == ["RC;2024Q1;1,5"]


def test_nothing_of_a_broken_line_is_kept(stage):
    """An unquoted comma moves the name into columns that are read."""
    lines = [
        "Driver,region,policy_id,period",
        "Ann,North,P1,2024Q1",
        f"Don,{NAME},North,P2,2024Q1",
        f"Don,{NAME.upper()},North,P3,2024Q1",
        f'"{NAME},North,P4,2024Q1',
        f"Don,{NAME}",
    ]
    sections = {"model": {"segment_by": "region"}}
    outcome = stage("\n".join(lines), "exposures", sections=sections)
    assert [line for line, _ in outcome.broken] == [3, 4, 5, 6]
    assert outcome.quarantine["text"].null_count == 4
    assert NAME.lower() not in f"{outcome.quarantine.to_pylist()} {outcome.staged}".lower()


def bare_claims(desk, name, driver, last_line=()):
    rows = [f"2024Q1,{driver} {number}" for number in range(8)]
    return desk.write(name, "period,Driver", *rows, *last_line)


def test_claims_that_differ_only_in_an_unread_column_are_told_apart(tmp_path):
    desk = Desk(tmp_path)
    bare_claims(desk, "claims_north.csv", "North")
    desk.load()
    bare_claims(desk, "claims_south.csv", "South")
    assert [row["file"] for row in desk.load().deliveries] == ["claims_south.csv"]

    bare_claims(desk, "claims_third.csv", "North", ["2024Q1,Another"])
    with pytest.raises(DataError, match="8 of its 9 claims repeat those of claims_north"):
        desk.load()


def test_no_table_holds_an_unread_column_and_a_file_can_be_read_again(tmp_path):
    desk = Desk(tmp_path)
    gates = "max_quarantined = 1"
    desk.configure(gates=gates, claims='columns = { amount = "" }')
    desk.write("exposures.csv", "policy_id,Owner,period", f"P1,{NAME},2024Q1", f",{NAME},2024Q1")
    desk.write("claims.csv", *as_csv(ROWS).splitlines())
    desk.load()
    desk.configure(gates=gates)
    desk.load()

    assert desk.sql("SELECT amount FROM claim_rows WHERE delivery = 3") == [(100.5,), (200,)]
    assert desk.sql("SELECT text FROM quarantine WHERE rule = 'policy_id_present'") == [
        (",2024Q1",)
    ]
    for (table,) in desk.sql("SHOW TABLES"):
        assert NAME not in str(desk.sql(f"SELECT COLUMNS(*)::VARCHAR FROM {table}")), table
    files = [path for path in desk.workspace.folder.rglob("*") if path.is_file()]
    assert not [path for path in files if NAME.encode() in path.read_bytes()]
