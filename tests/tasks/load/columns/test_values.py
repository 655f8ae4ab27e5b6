"""Numbers, dates, periods and ids get the right value, or a refusal that names the setting."""

import time
from datetime import UTC, date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from premia.core.errors import DataError
from premia.core.periods import Period


def amounts(*values):
    return "period;amount\n" + "".join(f"2024;{value}\n" for value in values)


def days(*values):
    return "accident_date;amount\n" + "".join(f"{value};1\n" for value in values)


def ids(*values):
    return "policy_id;period\n" + "".join(f"{value};2024\n" for value in values)


@pytest.mark.parametrize(
    "written",
    [
        {"1,234.50": 1234.5, "1,234": 1234, "(12.5)": -12.5, "£1,000,000": 1e6, "1.5e3": 1500},
        {"1.234,50": 1234.5, "1.234": 1234, "12,5-": -12.5, "3 €": 3, "120,-": 120, "€ -": 0},
        {"1\u202f234,5": 1234.5, "1 234": 1234, "−0,5": -0.5, "EUR (7,00)": -7, "-€2": -2},
        {"CHF 1'234.50": 1234.5, "1’000": 1000, ".5": 0.5, "+3": 3, "": None, "NA": None},
        {"0.250": 0.25, "1.234": 1.234},
        {"4.702E+03": 4702, "1.250E-01": 0.125},
    ],
)
def test_numbers(stage, written):
    assert stage(amounts(*written))["amount"] == list(written.values())


def test_what_is_no_number_is_quarantined(stage):
    bad = ["inf", "nan", "0x10", "1_000", "1,23,4", "12 3", "5%", "1e999", "--1", "(-1)", "1k", "€"]
    outcome = stage(amounts("1.5", *bad))
    assert outcome["amount"] == [1.5]
    assert outcome.quarantine["cause"][0].as_py().startswith('amount "inf" is not a number')


def test_an_ambiguous_number_is_refused_until_the_setting_decides(stage):
    text = amounts("950", "1.234")
    with pytest.raises(DataError, match=r'line 3: amount "1.234" could be 1.234 or 1234. Set deci'):
        stage(text)
    assert stage(text, decimal=",")["amount"] == [950, 1234]
    assert stage(text, decimal=".")["amount"] == [950, 1.234]


def test_the_last_of_many_values_decides_the_format(stage):
    assert stage(amounts(*["1.234"] * 250_000, "0,5"))["amount"][0] == 1234


def test_one_slip_is_quarantined_but_two_formats_are_refused(stage):
    assert stage(amounts(*["12.50"] * 30, "12,50")).broken == [(32, "amount_readable")]
    with pytest.raises(DataError, match=r'line 4: amount "12,50" is not written like "12.50"'):
        stage(amounts("12.50", "13.50", "12,50"))


def test_a_setting_that_the_file_contradicts_is_refused(stage):
    with pytest.raises(DataError, match=r'line 3: .* does not fit date_order = "dmy"'):
        stage(days("02/01/2024", "02/15/2024"), date_order="dmy")


def test_a_fraction_after_30000_whole_numbers_survives(stage):
    text = "policy_id,period,exposure\n" + "".join(f"{n},2024,1\n" for n in range(30_000))
    assert stage(text + "x,2024,0.48\n", "exposures")["exposure"][-1] == 0.48


def test_parquet_types(stage):
    columns = {
        "policy_id": pa.array([Decimal("12.00")]),
        "period": pa.array(["2024Q1"]).dictionary_encode(),
        "exposure": pa.array([0.48], pa.float32()),
        "claim_count": pa.nulls(1),
        "tariff": pa.array([Decimal("1.234")]),
        "risk_id": pa.array(["a"], pa.string_view()),
        "nested": [[1, 2]],
    }
    row = stage(columns, "exposures").rows.to_pylist()[0]
    assert [
        row[name] for name in ("policy_id", "exposure", "claim_count", "tariff", "risk_id")
    ] == [*("12", 0.48, None, 1.234, "a")]


def test_dates(stage):
    written = """2024-03-31|2024/3/31|31/03/2024|31.3.24|20240331|31032024|45382|45382.99|31-Mar-24
        |March 31st, 2024|31 mars 2024|31. März 2024|31 de marzo de 2024|31MAR2024:23:59:59
        |Sunday, 31 March 2024|2024-03-31T23:59:59.999-05:00|31/03/2024 11:59 PM|31 mrt. 2024"""
    outcome = stage(days(*(text.strip() for text in written.split("|"))))
    assert outcome["first_day"] == [date(2024, 3, 31)] * 18


def test_what_is_no_date_is_quarantined(stage):
    bad = ["2023-02-29", "31/03", "2024", "23466", "1 jui 2024", "2024-03-31 25:00"]
    outcome = stage(days("2024-03-31", *bad, "", "0000-00-00", "2026-07-01"))
    rules = ["accident_date_readable"] * 6 + ["accident_date_present"] * 2 + ["accident_date_range"]
    assert [rule for _, rule in outcome.broken] == rules


def test_day_and_month_order(stage):
    assert stage(days("1/2/2024", "13/2/2024"))["first_day"][0] == date(2024, 2, 1)
    assert stage(days("1/2/2024", "2/13/2024"))["first_day"][0] == date(2024, 1, 2)
    assert stage(days("1/2/2024"), date_order="mdy")["first_day"] == [date(2024, 1, 2)]
    assert stage(days("24/02/01"), date_order="ymd")["first_day"] == [date(2024, 2, 1)]
    with pytest.raises(DataError, match=r"line 3: .* 01 February 2024 or 02 January 2024"):
        stage(days("1/1/2024", "1/2/2024"))
    with pytest.raises(DataError, match='"dmy" or "ymd"'):
        stage(days("24-03-15"))


def test_an_end_date_tells_the_order_of_the_start_date(stage):
    text = "policy_id,start_date,end_date\nA,01/04/2024,30/06/2024\n"
    assert stage(text, "exposures")["first_day"] == [date(2024, 4, 1)]


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "America/Los_Angeles"])
def test_the_machines_time_zone_never_matters(stage, monkeypatch, zone):
    times = [datetime(2024, 3, 31), datetime(2024, 3, 31, 23, 59, 59), datetime(2024, 4, 1)]
    zoned = [[t.replace(tzinfo=z) for t in times] for z in (UTC, ZoneInfo("Europe/Paris"))]
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        read = [stage(days(*times))] + [stage({"accident_date": t}) for t in (times, *zoned)]
    time.tzset()
    for outcome in read:
        quarters = [str(Period.containing(day)) for day in outcome["first_day"]]
        assert quarters == ["2024Q1", "2024Q1", "2024Q2"]


@pytest.mark.parametrize(
    ("period", "spellings"),
    [
        ("2024Q3", ["2024Q3", "2024-q3", "Q3 2024", "3T2024", "3. Quartal 2024", "3rd Qtr 2024"]),
        ("2024-03", ["2024-03", "202403", "03/2024", "2024M03", "Mar 2024", "março 2024"]),
        ("2024", ["2024", "2024.0", " 2024 "]),
    ],
)
def test_periods(period, spellings):
    assert {str(Period.parse(text)) for text in spellings} == {period}


@pytest.mark.parametrize("text", ["2024Q5", "2024.1", "24Q1", "2024-13", "2024-03-31", "Q1", ""])
def test_what_is_no_period(text):
    with pytest.raises(ValueError, match="is not a period"):
        Period.parse(text)


@pytest.mark.parametrize(
    "written",
    [
        {"007": "007", "7": "7", "41_10_1": "41_10_1", "NA": "NA", "1E5": "1E5"},
        {"12.0": "12", "1e+05": "100000", "1.2e+07": "12000000", "13": "13"},
        {"12.0": "12.0", "1e+05": "1e+05", "A": "A"},
        {"12.10": "12.10", "12.1": "12.1", "12.0": "12.0"},
        {"12.000": "12.000", "12": "12"},
        {"007": "007", "7": "7"},
        {"12345678901234567890": "12345678901234567890", " 5\u00a0": "5"},
        {'="007"': "007", "Mu\u0308ller": "Müller"},
    ],
)
def test_ids(stage, written):
    assert stage(ids(*written), "exposures")["policy_id"] == list(written.values())


def test_a_float_id_joins_an_integer_id(stage):
    for column in ([12.0, 1e15], [12, 10**15], ["12.0", str(10**15)]):
        outcome = stage({"policy_id": column, "period": [2024, 2024]}, "exposures")
        assert outcome["policy_id"] == ["12", "1000000000000000"]


@pytest.mark.parametrize("text", ["1.23457E+15", "1,23457E+11", "1.23E+08", "1.23457e+06"])
def test_rounded_ids_are_refused(stage, text):
    with pytest.raises(DataError, match=r"line 3: policy_id .* rounded by a spreadsheet"):
        stage(ids("A", text), "exposures")


def test_ids_past_a_floats_digits_are_refused(stage, workbook):
    with pytest.raises(DataError, match=r"row 1: .* last digits are lost"):
        stage({"policy_id": [2.0**53], "period": [2024]}, "exposures")
    with pytest.raises(DataError, match=r"row 2: .* last digits are lost"):
        stage(workbook(A=[["policy_id", "period"], [1234567890123456, 2024]]), "exposures")


def test_doubtful_labels_are_read_as_written_with_a_warning(stage):
    text = "claim_id,policy_id,period,zone\nNA,A,2024,Nord\nNA,B,2024,NORD\n3,C,2024,\n"
    outcome = stage(text, sections={"model": {"segment_by": "zone"}})
    assert outcome["segment"] == ["Nord", "NORD", "(blank)"]
    assert 'both "Nord" and "NORD"' in outcome.warnings
    assert '"claim_id" has "NA"' in outcome.warnings


TIMESTAMPS = [
    "05-JAN-24 12.00.00.000000000 AM",
    "05-JAN-24 11.30.00.000 PM EUROPE/PARIS",
    "05-JAN-2024 11.30.00 PM -05:00",
    "05JAN2024:23:30:00.000",
    "2024-01-05-23.30.00.000000",
    "2024-01-05 23:30:00 EST",
    "2024-01-05 23:30:00.0000000 +01:00",
    "2024-01-05T23:30:00+01:00[Europe/Paris]",
    "2024-01-05+01:00",
    "2024-01-05 24:00",
    "20240105233000",
    "20240105T233000Z",
    "Jan  5 2024 11:30:00:000PM",
    "Fri Jan 05 23:30:00 EST 2024",
    "Fri Jan 05 2024 23:30:00 GMT+0100 (CET)",
    "5 janvier 2024 23h30",
]


def test_timestamps_as_databases_write_them(stage):
    text = "accident_date\n2024-01-05\n" + "\n".join(TIMESTAMPS) + "\n"
    assert stage(text)["first_day"] == [date(2024, 1, 5)] * (len(TIMESTAMPS) + 1)


@pytest.mark.parametrize(
    ("pattern", "cells"),
    [
        ("%Y.%j", ["2024.005"]),
        ("%d%m%y", ["050124"]),
        ("sas", ["23380", "2020116600"]),
        ("sas", [23380.0]),
        ("sas", ["2024-01-05"]),
    ],
)
def test_date_format(stage, pattern, cells):
    outcome = stage({"accident_date": cells}, date_format=pattern)
    assert outcome["first_day"] == [date(2024, 1, 5)] * len(cells)


def test_signs_for_unknown_nil_and_minus(stage):
    text = "period,amount\n2024,.\n2024, -  \n2024,'-12.5\n2024,.5\n"
    assert stage(text)["amount"] == [None, 0, -12.5, 0.5]
