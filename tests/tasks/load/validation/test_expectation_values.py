"""A value in a user's expectation meets its column in one type, however the TOML spells it."""

from datetime import date, datetime

import pytest

from premia.core.errors import SettingsError

CLAIMS = """policy_id,Loss date,amount,claim_type,licensed,garaged,zone
1,15/01/2024,10,1,15/01/2024,true,1
2,16/02/2024,900,2,28/02/2001,false,n/k
"""
DAY = date(2024, 1, 15)


def kept(stage, kind, **arguments):
    expectation = {"type": f"expect_column_{kind}", **arguments}
    read = stage(CLAIMS, expectations=[expectation], columns={"accident_date": "Loss date"})
    return read["policy_id"] if not read.warnings else "warned"


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("accident_date", DAY),
        ("accident_date", "2024-01-15"),
        ("accident_date", datetime(2024, 1, 15, 9, 30)),
        ("Loss date", "2024-01-15"),
        ("licensed", DAY),
        ("amount", "10"),
        ("policy_id", 1),
        ("claim_type", 1),
    ],
)
def test_a_set_finds_the_row_that_has_its_value(stage, column, value):
    assert kept(stage, "values_to_be_in_set", column=column, value_set=[value]) == ["1"]
    assert kept(stage, "values_to_not_be_in_set", column=column, value_set=[value]) == ["2"]


def test_a_set_of_numbers_and_words_is_compared_as_text(stage):
    assert kept(stage, "values_to_be_in_set", column="zone", value_set=[1, "n/k"]) == ["1", "2"]


def test_bounds_and_pairs_take_dates_under_any_header(stage):
    assert kept(stage, "values_to_be_between", column="Loss date", max_value="2024-01-15") == ["1"]
    assert kept(stage, "values_to_be_between", column="licensed", min_value=DAY) == ["1"]
    dates = {"column_A": "accident_date", "column_B": "licensed"}
    assert kept(stage, "pair_values_a_to_be_greater_than_b", **dates) == ["2"]
    assert kept(stage, "pair_values_to_be_equal", **dates) == ["1"]
    pairs = {"column_A": "policy_id", "column_B": "accident_date", "value_pairs_set": [[1, DAY]]}
    assert kept(stage, "pair_values_to_be_in_set", **pairs) == ["1"]


def test_expectations_on_a_whole_column_of_dates(stage):
    def passes(kind, **arguments):
        return kept(stage, kind, column="accident_date", **arguments) != "warned"

    assert passes("distinct_values_to_contain_set", value_set=[DAY])
    assert not passes("distinct_values_to_be_in_set", value_set=[DAY])
    assert passes("distinct_values_to_equal_set", value_set=[DAY, "2024-02-16"])
    assert passes("min_to_be_between", min_value=DAY, max_value=DAY)
    assert passes("unique_value_count_to_be_between", min_value=2)
    assert not passes("unique_value_count_to_be_between", min_value=3)


@pytest.mark.parametrize(
    ("column", "value", "cure"),
    [
        ("accident_date", "15/01/2024", "a date such as 2024-01-31"),
        ("amount", "ten", "a number"),
        ("garaged", True, "text: write it in quotes"),
    ],
)
def test_a_value_that_no_cell_could_equal_is_refused(stage, column, value, cure):
    with pytest.raises(SettingsError, match=rf'expectation 1 .*"{value}" is not {cure}'):
        kept(stage, "values_to_not_be_in_set", column=column, value_set=[value])
