"""Whole files: their structure, their damage and their limits."""

import gzip
import re
from datetime import date

import pytest

from premia.core.errors import DataError
from premia.tasks.load.formats import delimited, limits

HEADER = "policy_id,accident_date,amount\n"
ROW = "A,2024-01-15,10\n"


def test_lines_are_physical_and_the_text_is_that_of_the_columns_read(stage):
    text = (
        "Claims, first quarter\n\npolicy_id,accident_date,amount,note\n"
        'A,2024-01-15,10,"two\nlines"\n\n,,,\nB, 2024-01-16 ,ten,"a ""b"""\nC,2024-01-17,30,\n'
        "Total,,40,\n"
    )
    outcome = stage(text.replace("\n", "\r\n"))
    assert outcome["line"] == [4, 9]
    assert outcome.broken == [(8, "amount_readable")]
    assert outcome.quarantine["text"].to_pylist() == ["B,2024-01-16 ,ten"]
    assert (outcome.staged.rows_read, outcome.staged.rows_filtered) == (4, 1)


def test_records_may_cross_blocks(stage, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 17)
    rows = "".join(f'2024,{n},"a\nb,c\n\nd"\n' for n in range(20))
    outcome = stage("period,amount,note\n" + rows)
    assert outcome["amount"] == list(range(20))
    assert outcome["line"] == list(range(2, 82, 4))


def test_a_stray_quote_spoils_only_its_own_line(stage):
    rows = ['A,"open,2024,1', "B,b,2024,2", 'C,12",2024,3', 'D,"d" ,2024,4', 'E,"open,2024,5']
    outcome = stage("policy_id,note,period,amount\n" + "\n".join(rows) + "\n")
    assert outcome["policy_id"] == ["B", "C", "D"]
    assert outcome.broken == [(2, "quotes"), (6, "quotes")]


def test_an_unquoted_comma_is_not_read_as_two_cells(stage):
    outcome = stage("period,amount,note\n2024,1,\n2024,2,\n2024,12,50,\n2024\n")
    assert outcome.broken == [(4, "field_count"), (5, "field_count")]
    assert stage("period,amount\n2024,1,\n2024,2,\n")["amount"] == [1, 2]


def test_a_truncated_last_line_is_reported(stage):
    outcome = stage(HEADER + ROW + "B,2024-0")
    assert outcome.broken == [(3, "truncated_line")]
    assert "line 3: the last line is truncated" in outcome.warnings
    assert "line 3: the last line has no line end" in stage(HEADER + ROW + ROW[:-2]).warnings


@pytest.mark.parametrize(
    "foot", ["Total,,20", ",Gesamtsumme:,20", ",,20", "Total général (2),,20", HEADER[:-1]]
)
def test_totals_and_repeated_headers_are_filtered(stage, foot):
    outcome = stage(HEADER + ROW * 2 + foot + "\n")
    assert (outcome["amount"], outcome.staged.rows_filtered) == ([10, 10], 1)


def test_totals_where_rows_have_no_date(stage):
    rows = "policy_id,amount\nA,1\nB,2\nC,3\nD,5\n"
    assert stage(rows + "TOTAL,11\n", period="2024").staged.rows_filtered == 1
    assert stage({"policy_id": ["A", "Total"], "amount": [1, 1]}, period="2024")["amount"] == [1]
    assert stage(rows + "Subtotal,11\n" + "E,1\n" * 5, period="2024").broken == [(6, "subtotal")]
    with pytest.raises(DataError, match="the sum of all the others"):
        stage(rows + ",11\n", period="2024")


def test_a_firm_called_total_is_a_policy(stage):
    assert stage(HEADER + "Total,2024-01-15,10\n")["policy_id"] == ["Total"]


def test_rows_above_the_header_are_reported(stage):
    assert "line 1: this looks like data" in stage(ROW + HEADER + ROW).warnings


def test_one_column_is_enough(stage):
    assert stage("accident_date\n2024-01-15\n\n2024-01-16\n")["line"] == [2, 4]


def test_the_code_page_is_detected(stage):
    text = "period;Wartość;Oddział\n2024;1;Łódź\n2024;2;Kraków\n".encode("cp1250")
    outcome = stage(text, columns={"amount": "wartość"}, keep={"Oddział": ["Łódź"]})
    assert outcome["amount"] == [1]


def test_a_guessed_code_page_is_reported_where_it_matters(stage):
    text = "policy_id,period\nMüller,2024\n"
    assert re.search("read as cp125.*Set encoding", stage(text.encode("cp1252")).warnings)
    assert "Set encoding" in stage(text.encode() + b"Zo\xeb,2024\n").warnings
    for encoding in ("cp1252", "utf-8", "utf-16"):
        outcome = stage(text.encode(encoding), encoding="cp1252")
        assert (outcome["policy_id"], outcome.warnings) == (["Müller"], "")


@pytest.mark.parametrize(
    ("encoding", "name"), [("utf-8", "Zoë"), ("cp1252", "Ariège"), ("cp1251", "Москва")]
)
def test_the_first_accent_may_come_late(stage, encoding, name):
    text = "policy_id,period,note\n" + f"A,2024,{'x' * 999}\n" * 2200 + f"{name},2024,\n"
    assert stage(text.encode(encoding))["policy_id"][-1] == name


@pytest.mark.parametrize(
    ("start", "fault", "stated"),
    [
        (f"{HEADER}é{ROW * 2000}".encode(), b"\xe9" + ROW.encode(), None),
        (f"{HEADER}{ROW * 2000}".encode("utf-8-sig"), b"A,2024-01-15,1\xc3", None),
        (f"{HEADER}{ROW * 2000}".encode("utf-16"), b"\0\xdcA\0\n\0", None),
        (f"{HEADER}é{ROW * 2000}".encode("cp1252"), b"\x81" + ROW.encode(), "cp1252"),
    ],
    ids=["mixed", "cut short", "utf-16", "stated"],
)
def test_bytes_that_do_not_decode_are_refused_by_line(stage, monkeypatch, start, fault, stated):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 4096)
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 4096)  # the search for the header ends early
    with pytest.raises(DataError, match=r"line 2002: this is not .* correct encoding"):
        stage(start + fault, encoding=stated)


def test_keep_drops_no_row_for_a_wrongly_guessed_code_page(stage):
    text = "period;amount;Oddział\n2024;1;Gdańsk\n2024;2;Łódź\n2024;3;Śląsk\n2024;4;Coruńa\n"
    keep = {"Oddział": ["Łódź", "Coruña"]}
    with pytest.raises(DataError, match=r'line 5: .* "Coruńa" in cp1250.* Set encoding'):
        stage(text.encode("cp1250"), keep=keep)
    assert stage(text.encode("cp1250"), keep=keep, encoding="cp1250")["amount"] == [2]
    text = "period;amount;town\n2024;1;Москва\n2024;2;Казань\n"
    assert stage(text.encode("cp1251"), keep={"town": "Москва"})["amount"] == [1]


def test_keep(stage):
    text = "period,amount,cover,code\n2024,1,TPL,1.0\n2024,x,Fire,1\n2024,3,tpl,1\n2024,4,TPL,2\n"
    outcome = stage(text, keep={"Cover": "TPL", "code": [1]})
    assert (outcome["amount"], outcome.staged.rows_filtered) == ([1], 3)
    assert '"tpl" were left out' in outcome.warnings
    with pytest.raises(DataError, match='keep leaves no rows, since cover has "TPL", "Fire"'):
        stage(text, keep={"cover": ["RC"]})


def test_an_empty_claims_file_needs_its_period(stage):
    outcome = stage(HEADER, period="2024-q2")
    assert (outcome.staged.period, outcome.staged.rows_read) == ("2024Q2", 0)
    assert stage(HEADER + ROW, period="2024Q2").staged.period is None
    with pytest.raises(DataError, match="empty, with a header and no rows"):
        stage(HEADER)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf\r\n \r\n", "the file is empty"),
        (gzip.compress((HEADER + ROW * 99).encode(), mtime=0)[:-9], "cut short or damaged"),
        (b"PAR1 and no more", "cut short or damaged"),
        (b"PK\x03\x04 and no more", "cut short or damaged"),
        (b"\xd0\xcf\x11\xe0", "locked with a password"),
        (bytes(range(128)) * 9, "not a CSV or Parquet file"),
        (HEADER + "x" * (limits.MAX_LINE_BYTES + 1) + "\n", "line 2: the line is longer"),
        ("period" + ",x" * limits.MAX_COLUMNS + "\n", "2,001 columns"),
        ("amount,Amount ,AMOUNT,period,period\n", 'columns 4 and 5 could both be "period"'),
        ("Loss date,amount\n", 'no column "period", nor .* accident_date = "Loss date"'),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals(stage, content, message):
    with pytest.raises(DataError, match=rf"^file\.csv.*{message}"):
        stage(content)


def test_a_file_that_unpacks_too_far_is_refused(stage, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(DataError, match="unpacks to more than"):
        stage(gzip.compress(b"\n" * (8 << 20)))


def test_a_long_header_is_cut_short_in_a_cause(stage):
    outcome = stage(f"period,amount{'=' * 5000}\n2024,1\n2024,x\n")
    [cause] = outcome.quarantine["cause"].to_pylist()
    assert cause.startswith(f'amount{"=" * 54}… "x" is not a number')


def test_missing_and_overlooked_columns(stage):
    with pytest.raises(DataError, match=r'no column "Amont".* Did you mean "amount"'):
        stage(HEADER + ROW, columns={"amount": "Amont"})
    with pytest.raises(DataError, match=r'no column "zone".*segment_by'):
        stage("policy_id,period\nA,2024\n", "exposures", sections={"model": {"segment_by": "zone"}})
    text = "period,Amount (EUR)\n2024,5\n"
    assert 'amount = "Amount (EUR)"' in stage(text).warnings
    assert stage(text, columns={"amount": ""}).warnings == ""


def test_cover_by_both_period_and_dates_needs_a_choice(stage):
    text = "policy_id,period,start_date,end_date\nA,2024Q1,2024-01-01,2024-12-31\n"
    with pytest.raises(DataError, match="both by period and by dates"):
        stage(text, "exposures")
    assert stage(text, "exposures", columns={"period": ""})["exposure"] == [1]
    assert stage(text, "exposures", columns={"start_date": ""})["exposure"] == [0.25]


def test_an_unknown_delimiter_or_fixed_widths_are_named(stage):
    for mark in "~^¦ ":
        text = (HEADER + ROW * 3).replace(",", mark)
        with pytest.raises(DataError, match=re.escape(f'Set delimiter = "{mark}"')):
            stage(text)
        assert stage(text, delimiter=mark)["amount"] == [10] * 3
    with pytest.raises(DataError, match="fixed widths"):
        stage("policy_id  accident_date  amount\n" + "A          2024-01-15         10\n" * 3)


def test_a_period_may_be_in_two_columns(stage):
    text = "Year,Month,Qtr,amount\n2024,1,1,5\n2024,11,Q4,6\n2024,13,,7\n"
    months = stage(text, columns={"period": "Year + Month"})
    assert months["first_day"] == [date(2024, 1, 1), date(2024, 11, 1)]
    assert (months["months"], months.broken) == ([1, 1], [(4, "period_readable")])
    typed = {"Year": [2024.0, 2024.0], "Qtr": [1, 4], "amount": [1.234, 2.0]}
    quarters = stage(typed, columns={"period": "Year + Qtr"})
    assert quarters["first_day"] == [date(2024, 1, 1), date(2024, 10, 1)]
    assert (quarters["months"], quarters["amount"]) == ([3, 3], [1.234, 2])


def test_a_date_may_be_in_three_columns(stage):
    outcome = stage("d,m,y\n5,1,2024\n", columns={"accident_date": "y + m + d"})
    assert outcome["first_day"] == [date(2024, 1, 5)]
