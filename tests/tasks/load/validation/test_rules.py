"""Which rows are quarantined, and by whom."""

import json
from datetime import date

import pandas as pd
import pytest

from premia.core.errors import DataError, PremiaError, SettingsError
from premia.tasks.load.validation import expectations as engine

BETWEEN = {"type": "expect_column_values_to_be_between"}
CLAIMS = """policy_id,accident_date,amount,age,fault
A,2024-01-15,10,17,yes
B,2024-02-15,900,"40,5",no
C,2023-02-15,,,maybe
"""


def test_rules_for_cover(stage):
    rows = {
        "A,2024Q1,0.25,0,1": None,
        "B,2024Q1,0,0,1": None,
        "A,2031Q1,0.25,,1": None,
        ",2024Q1,0.25,0,1": "policy_id_present",
        "A,2024Q5,0.25,0,1": "period_readable",
        "A,2024Q1,,0,1": "exposure_present",
        "A,2024Q1,1000001,0,1": "exposure_range",
        "A,2024Q1,0.25,1.6,1": "claim_count_whole",
        "A,2024Q1,0.25,-1,1": "claim_count_range",
        "A,2024Q1,0,1,1": "claim_on_zero_exposure",
        "A,2024Q1,0.25,0,0": "tariff_range",
    }
    text = "policy_id,period,exposure,claim_count,tariff\n" + "\n".join(rows) + "\n"
    outcome = stage(text, "exposures")
    assert outcome.broken == [(line, rule) for line, rule in enumerate(rows.values(), 2) if rule]
    assert outcome["claim_count"] == [0, 0, None]
    failures = {check.rule: check.failures for check in outcome.staged.checks}
    assert (failures["exposure_range"], failures["tariff_present"]) == (1, 0)


def test_amounts_may_be_nil_negative_or_unknown_but_not_infinite(stage):
    values = [0, -5, None, float("inf"), float("nan")]
    outcome = stage({"period": ["2024"] * 5, "amount": values})
    assert outcome["amount"] == [0, -5, None]
    assert outcome.broken == [(4, "amount_range"), (5, "amount_readable")]
    assert "2024,inf" in outcome.quarantine["text"].to_pylist()


def test_exposure_of_periods_and_spells(stage):
    text = "policy_id,period\nA,2024-02\nA,2024Q3\nA,2025\n"
    assert stage(text, "exposures")["exposure"] == [1 / 12, 0.25, 1]
    spells = {
        "2023-02-15,2024-02-14": 1,
        "2024-02-15,2025-02-14": 1,
        "2024-02-29,2025-02-28": 1,
        "2020-07-01,2030-06-30": 10,
        "2024-01-01,2024-01-01": 1 / 366,
        "2023-01-01,2024-01-31": 1 + 31 / 366,
    }
    bad = ["2024-01-02,2024-01-01", "1970-01-01,2024-12-31", ",2024-01-01"]
    text = "policy_id,start_date,end_date\n" + "".join(f"A,{s}\n" for s in [*spells, *bad])
    outcome = stage(text, "exposures", overlaps="add")
    assert outcome["exposure"] == list(spells.values())
    assert {line for line, _ in outcome.broken} == {8, 9, 10}


def test_an_exclusive_end_date(stage):
    text = "policy_id,start_date,end_date\nA,2024-01-01,2025-01-01\nB,2024-01-01,2024-01-01\n"
    outcome = stage(text, "exposures", end_date_inclusive=False)
    assert outcome["last_day"] == [date(2024, 12, 31), date(2024, 1, 1)]
    assert outcome["exposure"] == [1, 0]


def test_exposure_in_other_units_must_be_declared(stage):
    text = "policy_id,period,exposure\nA,2024Q1,3\n"
    with pytest.raises(DataError, match="Set exposure_unit"):
        stage(text, "exposures")
    for unit, years in {"months": 0.25, "days": 3 / 365.25, "years": 3}.items():
        assert stage(text, "exposures", exposure_unit=unit)["exposure"] == [years]


def test_factors_are_json_with_sorted_keys(stage):
    columns = {"policy_id": [1, 2], "period": [2024] * 2, "use": ['a"b', None], "power": [5.0, 6]}
    outcome = stage(columns, "exposures", sections={"model": {"rating_factors": ["use", "power"]}})
    assert [list(json.loads(text).items()) for text in outcome["factors"]] == [
        [("power", "5"), ("use", 'a"b')],
        [("power", "6"), ("use", "(blank)")],
    ]


def test_duplicate_claims(stage):
    rows = ["A,1,10", "A,1,10.0", "B,1,10", "C,2,10", "C,2,", "D,,10", "D,,10", ",3,1", ",3,2"]
    text = "policy_id,claim_id,amount\n" + "\n".join(rows) + "\n"
    with pytest.raises(DataError, match=r"4 such rows hold 20\.6% of the cost"):  # 13 of 63
        stage(text, period="2024")
    outcome = stage(text + "E,4,1000\n", period="2024")
    assert outcome["line"] == [2, 4, 7, 8, 11]
    assert outcome.broken == [(3, "repeated_claim")] + [
        (line, "conflicting_claim") for line in (5, 6, 9, 10)
    ]


def test_six_per_cent_of_bad_rows_refuse_the_file_and_five_do_not(stage):
    def text(bad):
        return "period,amount\n" + "2024,1\n" * (100 - bad) + "2024,x\n" * bad

    assert stage(text(5), sections={"gates": {}}).staged.rows_quarantined == 5
    with pytest.raises(DataError, match=r"6 of 100 rows .*\n  amount_readable, 6 rows. Line 96"):
        stage(text(6), sections={"gates": {}})


def test_great_expectations_decides(stage, monkeypatch):
    text = "period,claim_count\n2024,1\n2023,-1\n"
    assert stage(text, "totals").broken == [(3, "claim_count_range")]
    between = engine.between
    monkeypatch.setattr(engine, "between", lambda c, low, high: between(c, min(low, -9), high))
    assert stage(text, "totals").broken == []


def test_an_internal_error_is_not_blamed_on_the_data():
    with pytest.raises(PremiaError, match="not in the file") as raised:
        engine.validate(pd.DataFrame({"a": [1.0]}), [engine.between("absent", 0, 1)])
    assert raised.value.exit_status == 1


def test_a_users_expectations_quarantine_rows(stage):
    expectations = [
        BETWEEN | {"column": "amount", "max_value": 500, "name": "large"},
        BETWEEN | {"kwargs": {"column": "Age", "min_value": 18}, "name": "young"},
        BETWEEN | {"column": "accident_date", "min_value": date(2024, 1, 1), "name": "old"},
        {
            "type": "expect_column_values_to_be_in_set",
            "column": "fault",
            "value_set": ["yes", "no"],
        },
    ]
    outcome = stage(CLAIMS + "D,2024-03-15,10,30,no\n", expectations=expectations)
    assert outcome["policy_id"] == ["D"]
    assert outcome.broken == [
        *[(2, "young"), (3, "large")],
        *[(4, "expect_column_values_to_be_in_set:fault"), (4, "old")],
    ]


def test_expectations_take_dates_and_periods_as_toml_spells_them(stage):
    recent = BETWEEN | {"column": "accident_date", "min_value": "2024-01-15"}
    assert stage(CLAIMS, expectations=[recent])["policy_id"] == ["A", "B"]
    known = {"type": "expect_column_values_to_be_in_set", "column": "period", "value_set": [2024]}
    assert stage("period\n2023\n2024\n", expectations=[known])["line"] == [3]


def test_a_users_expectations_warn_or_refuse(stage):
    mean = {"type": "expect_column_mean_to_be_between", "column": "amount", "max_value": 100}
    rows = BETWEEN | {"column": "amount", "max_value": 500, "action": "warn"}
    count = {"type": "expect_table_row_count_to_be_between", "min_value": 3}
    outcome = stage(CLAIMS, expectations=[mean, rows, count])
    assert len(outcome.rows) == 3
    assert len(outcome.staged.warnings) == 2
    assert "Observed: 455." in outcome.warnings
    with pytest.raises(DataError, match=r"line 3: .* is not met"):
        stage(CLAIMS, expectations=[rows | {"action": "refuse"}])


@pytest.mark.parametrize(
    ("expectation", "message"),
    [
        ({"type": "expect_column_values_to_be_betwen"}, "Did you mean .*_between"),
        (BETWEEN | {"column": "amount", "max_valu": 1}, 'Did you mean "max_value"'),
        (BETWEEN | {"max_value": 1}, "column: field required"),
        (BETWEEN | {"column": "amount"}, "min_value"),
        (BETWEEN | {"column": "amount", "max_value": 1, "action": "drop"}, "not an action"),
        (BETWEEN | {"column": "policy_id", "max_value": 1}, "cannot be evaluated"),
        (
            {"type": "expect_column_values_to_match_regex", "column": "fault", "regex": "("},
            "cannot",
        ),
    ],
)
def test_a_bad_expectation_is_a_settings_error(stage, expectation, message, capfd):
    with pytest.raises(SettingsError, match=rf"expectation 1 under \[claims\]: .*{message}"):
        stage(CLAIMS, expectations=[expectation])
    assert capfd.readouterr() == ("", "")


def test_numeric_factors_are_stored_as_numbers_among_the_categories(stage):
    text = "policy_id;period;use;age\nA;2024;x;23,50\nB;2024;y;\nC;2024;x;old\n"
    model = {"rating_factors": ["use"], "numeric_factors": ["age"]}
    read = stage(text, "exposures", sections={"model": model})
    assert read["factors"] == ['{"age": "23.5", "use": "x"}', '{"age": "(blank)", "use": "y"}']
    assert read.broken == [(4, "age_readable")]
