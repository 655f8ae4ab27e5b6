"""Workbooks in each format, and zip archives."""

import gzip
import io
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from premia.core.errors import DataError, SettingsError
from premia.tasks.load.formats import limits
from premia.tasks.load.formats import workbook as sheets

from workbook_samples import HEADER, ods, xls, xlsb, xlsx, zipped


def claims(*amounts):
    return [[f"P{amount}", date(2024, 1, 15), amount] for amount in amounts]


def test_a_workbooks_cells_keep_their_types(stage, workbook):
    rows = [
        ["Claims"],
        [],
        ["Policy ID", "Accident date", "Amount"],
        ["007", datetime(2024, 3, 31, 23, 59, 59), 1.234],
        [7, 45382, "1.234,5"],
        [8, date(2024, 3, 31), ("=1/0", "#DIV/0!")],
        [9, date(2024, 3, 31), ("=1+1", 2)],
        ["Total", None, 1237.734],
    ]
    outcome = stage(workbook(corner=(2, 1), Notes=[["Read me"]], Data=rows))
    assert outcome["line"] == [6, 7, 9]
    assert outcome["policy_id"] == ["007", "7", "9"]
    assert outcome["amount"] == [1.234, 1234.5, 2]
    assert outcome["first_day"] == [date(2024, 3, 31)] * 3
    assert outcome.broken == [(8, "amount_readable")]


def test_choosing_the_sheet(stage, workbook):
    path = workbook(Q1=[["period", "amount"], [2024, 1]], Q2=[["period", "amount"], [2024, 2]])
    assert stage(path, sheet="q2")["amount"] == [2]
    with pytest.raises(DataError, match=r'sheet "Q1" or "Q2". Set sheet'):
        stage(path)
    with pytest.raises(SettingsError, match='no sheet "Q3"'):
        stage(path, sheet="Q3")


def test_a_far_stray_cell_is_refused_before_the_sheet_is_loaded(stage, workbook):
    with pytest.raises(DataError, match="Delete stray cells"):
        stage(workbook(corner=(1_000_000, 1_000), A=[["x"]]))


def test_rows_go_on_in_sheets_with_the_same_columns(stage, workbook):
    path = workbook(
        Q1=[HEADER, *claims(1, 2), ["Total", None, 3]],
        Cover=[["policy_id", "start_date", "end_date"], ["P1", "2024-01-01", "2024-12-31"]],
        Q2=[["Claims"], HEADER[::-1], *(row[::-1] for row in claims(4, "x"))],
    )
    with pytest.raises(DataError, match=r'sheet = \["Q1", "Q2"\] to read them all'):
        stage(path)
    for sheet in (["Q1", "Q2"], "Q*", "*"):
        outcome = stage(path, sheet=sheet)
        assert (outcome["amount"], outcome.staged.rows_filtered) == ([1, 2, 4], 1)
        assert outcome.broken == [(8, "amount_readable")]
    with pytest.raises(DataError, match='sheet "Q2", row 3: amount "1,234" could be'):
        stage(workbook(Q1=[HEADER, *claims(1)], Q2=[HEADER, *claims(2, "1,234")]), sheet="*")


def test_rows_go_on_in_a_sheet_without_a_header(stage, workbook, monkeypatch):
    path = workbook(A=[HEADER, *claims(1, 2)], B=claims(3, 4), Notes=[["a", "b", "c"]])
    assert stage(path, sheet="A")["amount"] == [1, 2]
    with pytest.raises(DataError, match=r'sheet = \["A", "B"\]'):
        stage(path)
    assert stage(path, sheet=["A", "B"])["amount"] == [1, 2, 3, 4]
    monkeypatch.setattr(sheets, "_LAST_ROWS", (3,))
    assert stage(path)["amount"] == [1, 2, 3, 4]


def test_a_sheet_is_neither_lost_nor_counted_twice(stage, workbook):
    renamed = workbook(A=[HEADER, *claims(1)], B=[[*HEADER[:2], "cost"], *claims(2)])
    with pytest.raises(DataError, match='could be on sheet "A" or "B"'):
        stage(renamed)
    with pytest.raises(DataError, match='should be one column "amount"'):
        stage(renamed, sheet=["A", "B"])
    with pytest.raises(DataError, match="count twice"):
        stage(workbook(A=[HEADER, *claims(1, 2)], Copy=[HEADER, *claims(1, 2)]), sheet="*")


def test_a_merged_cell_holds_for_all_its_rows_unless_it_is_an_amount(stage):
    rows = [HEADER, *claims(1), [None, date(2024, 2, 20), 2], [None, date(2024, 2, 21), 3]]
    assert stage(xlsx(rows, ["A2:A3"]))["policy_id"] == ["P1", "P1", None]
    with pytest.raises(DataError, match='row 2: "amount" is merged down to row 3'):
        stage(xlsx([HEADER, *claims(1), claims(2)[0][:2]], ["C2:C3"]))


@pytest.mark.parametrize(
    ("upper", "lower", "columns"),
    [
        ([*HEADER[:2], "fee", "amount"], [None, "yyyy-mm-dd", "$", "(net)"], {}),
        ([*HEADER[:2], "fee", "amount"], ["-", None, "-", "$"], {}),
        (["Policy", "Accident", None, None], ["ID", "Date", "Fee", "Amount"], {}),
        ([*HEADER[:2], "Cost", None], [None, None, "Fees", "Total"], {"amount": "Cost Total"}),
        ([*HEADER[:2], "Cost", None], [None, None, "Fees", "Total"], {"amount": "Total"}),
    ],
)
def test_a_header_of_two_rows(stage, upper, lower, columns):
    rows = [["Claims"], upper, lower, ["A", "2024-01-15", 1, 10]]
    text = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in rows)
    for content in (xlsx(rows), text):
        outcome = stage(content, columns=columns)
        assert (outcome["policy_id"], outcome["amount"], outcome.broken) == (["A"], [10], [])


def test_dates_that_a_spreadsheet_half_swapped_are_refused(stage):
    cover = [["policy_id", "start_date", "end_date"], ["A", date(2024, 1, 3), "31/12/2024"]]
    with pytest.raises(DataError, match="stored as 03 January 2024, but probably means 01 March"):
        stage(xlsx(cover), "exposures")
    typed_in = xlsx([*cover, ["B", date(2024, 1, 13), date(2024, 12, 31)]])
    assert stage(typed_in, "exposures")["first_day"][0] == date(2024, 1, 3)


def test_formulas_that_were_never_calculated(stage, workbook):
    with pytest.raises(DataError, match='row 3: "amount" is a formula that was never calculated'):
        stage(xlsx([HEADER, *claims(1, "=C2*2")]))
    total = xlsx([[*HEADER, "note"], [*claims(1)[0], "=C2"], [None, None, "=SUM(C2:C2)"]])
    assert stage(total)["amount"] == [1]
    calculated = workbook(A=[HEADER, *claims(("=1-1", 0), ("=1+1", 2))])
    assert stage(calculated)["amount"] == [0, 2]


def test_day_numbers_in_a_workbook_that_counts_from_1904(stage):
    day = date(2024, 1, 15)
    book = xlsx([HEADER, ["A", day, 1], ["B", (day - date(1904, 1, 1)).days, 2]], date_1904=True)
    assert stage(book)["first_day"] == [day, day]


@pytest.mark.parametrize("content", [ods, xlsb, xls])
def test_other_formats_of_workbook(stage, content):
    """Each has a merged policy, and the xlsb and xls have day numbers from 1904."""
    outcome = stage(content())
    assert (outcome["policy_id"], outcome["amount"]) == (["A", "A"], [1.234, 1.234])
    assert outcome["first_day"] == [date(2024, 1, 15)] * 2


def test_an_archive_gives_each_kind_its_files_whatever_their_paths(stage, tmp_path):
    typed = io.BytesIO()
    pq.write_table(
        pa.table(dict(zip(HEADER, [["D"], [date(2024, 1, 15)], [4.125]], strict=True))), typed
    )
    archive = zipped(
        {
            "../a.csv": "policy_id;accident_date;amount\nA;15/01/2024;1\nTotal;;1\n",
            f"{tmp_path}/b.csv.gz": gzip.compress(
                b"amount,accident_date,policy_id\n2,20240115,B\n"
            ),
            "c.xlsx": xlsx([HEADER, *claims(3)]),
            "d.parquet": typed.getvalue(),
            "cover.csv": "policy_id,period,exposure\nA,2024,0.5\n",
            "__MACOSX/._a.csv": bytes(range(32)),
            "README.txt": "Our first quarter\n",
            "notes.pdf": bytes(range(32)),
        }
    )
    outcome = stage(archive, name="q1.zip", divide_amounts={"q1.zip": 0.5})
    assert (outcome["amount"], outcome.broken, outcome.warnings) == ([2, 4, 6, 8.25], [], "")
    assert outcome["first_day"] == [date(2024, 1, 15)] * 4
    assert stage(archive, "exposures")["exposure"] == [0.5]
    assert stage(archive, sheet="d.*")["amount"] == [4.125]
    assert not [*tmp_path.rglob("a.csv"), *tmp_path.rglob("b.csv.gz")]


def test_archives_that_are_refused(stage, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "MAX_ARCHIVE_MEMBERS", 20)
    text = "period,amount\n" + "".join(f"2024,{n}\n" for n in range(500))
    good = zipped({"a.csv": text})
    for content, message in [
        (zipped({f"{n}.csv": "\n" * (1 << 19) for n in range(10)}), "unpacks to more than"),
        (zipped({f"{n}.csv": text for n in range(21)}), "holds 21 files"),
        (zipped({"inner.zip": good}), "an archive within an archive"),
        (zipped({}), "empty"),
        (good[:-30], "cut short or damaged"),
        (good[:200] + bytes(10) + good[210:], "cut short or damaged"),
    ]:
        with pytest.raises(DataError, match=message):
            stage(content)


def test_a_sheet_that_needs_too_much_memory_is_refused(stage, workbook, monkeypatch):
    """calamine fills in every cell between the corners: here 9 million, of 32 bytes each."""
    path = workbook(A=[HEADER, *claims(1), *[[]] * 9000, [None] * 999 + ["stray"]])
    monkeypatch.setattr(limits, "MAX_WORKBOOK_MEMORY", 200 << 20)
    with pytest.raises(DataError, match="needs more than the 200 MB of memory"):
        stage(path)
    assert stage(workbook(A=[HEADER, *claims(1)]))["amount"] == [1]


def test_one_stored_text_cannot_fill_the_machine(stage, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 4 << 20)
    with pytest.raises(DataError, match="its cells hold more than 4 MB of text"):
        stage(xlsx([HEADER, *[["x" * 30_000]] * 200]))


def test_a_merged_cell_reaches_from_one_block_of_rows_into_the_next(stage):
    rows = [HEADER, *claims(1), *[[None, date(2024, 2, 20), n] for n in range(2, 151)]]
    outcome = stage(xlsx(rows, ["A2:A140"]), columns={"claim_id": ""})
    assert outcome["policy_id"] == ["P1"] * 139 + [None] * 11
    assert outcome["amount"] == list(range(1, 151))
