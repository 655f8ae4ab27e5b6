"""Any input gives a result or a clear refusal. benchmarks/fuzz.py tries many more."""

import pytest

from premia.core.errors import DataError, SettingsError
from premia.tasks import config

import fuzz


@pytest.mark.parametrize(
    ("target", "cases"), [("csv", 25), ("workbook", 10), ("parquet", 25), ("settings", 200)]
)
def test_damaged_input_is_read_or_refused(target, cases, tmp_path_factory):
    outcomes = {fuzz.outcome(target, n, tmp_path_factory.mktemp(target)) for n in range(cases)}
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("9" * 5000, "thousands of digits"),
        ("0x" + "f" * 4000, "thousands of digits"),
        ("[" * 2000, "nested hundreds deep"),
        ("{ " + 'a . "b".' * 20_000 + "c = 1 }", "nested hundreds deep"),
        ("{ choose = [1979-05-27] }", 'Replace it with timezone = "1979-05-27"'),
        ('"\\u001b[2J"', '" [2J" is not a time zone'),
        (f'"{"a" * 5000}"', "aa…aa"),
    ],
    ids=range(7),
)
def test_settings_that_once_crashed_or_flooded_the_terminal(tmp_path, value, cause):
    (tmp_path / "premia.toml").write_text(f"[schedule]\ntimezone = {value}\n")
    with pytest.raises(SettingsError, match=r"premia\.toml") as refusal:
        config.load_config(tmp_path / "premia.toml")
    assert cause in str(refusal.value) and len(str(refusal.value)) < 1500


def test_a_large_file_is_not_taken_for_settings(tmp_path):
    with (tmp_path / "claims.csv").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(SettingsError, match="larger than 16 MB"):
        config.load_config(tmp_path / "claims.csv")


def test_a_cell_cannot_break_the_lines_of_a_refusal(stage):
    with pytest.raises(DataError, match='amount "1 x" is not a number'):
        stage("period,amount\n2024,1\u2028x\n")


def test_encodings_that_are_not_for_files(stage):
    with pytest.raises(ValueError, match='"idna" is not an encoding'):
        stage("period\n2024\n", encoding="idna")
    # The text is valid UTF-8, which overrules an encoding that makes half a character of it.
    assert stage("period,policy_id\n2024,+2AA-\n", encoding="utf-7")["policy_id"] == ["+2AA-"]


def test_a_text_that_looks_like_a_stored_date_of_the_year_0(stage):
    outcome = stage("accident_date\n\ue0000000-01-02\n31/01/2024\n")
    assert (outcome["line"], [line for line, _ in outcome.broken]) == ([3], [2])


def test_shapes_whose_reading_once_took_the_square_of_their_size(stage):
    header = "policy_id,period,amount\n"
    wide_title = "a,b," * 50_000 + "\n" + header + "P1,2024,1\n"
    assert stage(wide_title)["amount"] == [1]
    outcome = stage(header + 'a","b,2024,1\n' * 8000 + "P1,2024,1\n")
    assert (outcome["line"], {rule for _, rule in outcome.broken}) == ([8002], {"quotes"})
