"""The file of a fixed tariff, as people type it and as spreadsheets save it."""

from math import inf

import pandas as pd
import pytest

from premia.core.errors import PremiaError, SettingsError
from premia.tasks.config import load_config
from premia.tasks.load import fixed_tariff
from premia.tasks.load.fixed_tariff import with_fixed_tariff

HEADER = "factor,category,low,high,relativity\n"
CLEAN = HEADER + "région,Île,,,1.125\nage,,,25.5,1.250\nage,,25.5,,\nage,(blank),,,2\n"
LINES = [
    ("région", None, None, 1.125),
    ("age", -inf, 25.5, 1.25),
    ("age", 25.5, inf, None),
    ("age", None, None, 2),
]


def settings_of(folder, name="rates.csv", model=""):
    factors = 'rating_factors = ["région", "use"]\nnumeric_factors = ["age"]\nsegment_by = "use"'
    text = f'[model]\n{factors}\nfixed_tariff = "{name}"\n{model}'
    (folder / "premia.toml").write_text(text, encoding="utf-8")
    return with_fixed_tariff(load_config(folder / "premia.toml"))


def read(folder, text, encoding="utf-8"):
    (folder / "rates.csv").write_text(text, encoding=encoding)
    return settings_of(folder)


def lines_of(settings):
    lines = settings.model.fixed_tariff.lines
    return [(a.factor, a.low, a.high, line.relativity) for line in lines for a in line.levels]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", ";").replace(".", ",") + ";;;;\n", "cp1252"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("Tariff for 2026\n\n" + CLEAN.replace("factor", " Factor").replace("age", "AGE"), "utf-8"),
        (CLEAN.replace(",,,25.5", ",,-inf,25.5").replace("25.5,,", "25.5,inf,"), "utf-8"),
        (
            "relativity;note;category;factor\n0,98;the base;;\n1,125;;Île;région\n"
            "1,250;;under 25.5;age\n;;25.5 and over;age\n2;;(blank);age\n",
            "utf-8",
        ),
    ],
)
def test_every_form_gives_the_same_lines(tmp_path, text, encoding):
    assert lines_of(read(tmp_path, text, encoding)) == LINES


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_are_not_thousands(tmp_path, mark):
    text = f"factor;category;relativity\nage;18;1{mark}250\nage;19;1{mark}125\n"
    assert lines_of(read(tmp_path, text)) == [("age", 18, 18, 1.25), ("age", 19, 19, 1.125)]


def test_a_workbook_and_parquet_are_the_same_settings_but_for_their_name(tmp_path):
    digest = read(tmp_path, CLEAN).model.fixed_tariff.digest
    rows = pd.read_csv(tmp_path / "rates.csv")
    rows.to_parquet(tmp_path / "rates.parquet")
    with pd.ExcelWriter(tmp_path / "rates.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"why": ["agreed in March"]}).to_excel(book, sheet_name="Notes")
        rows.to_excel(book, sheet_name="Rates", index=False)
    for name in ("rates.parquet", "rates.xlsx"):
        stored = settings_of(tmp_path, name).to_store()["model"]["fixed_tariff"]
        assert stored == {"file": name, "digest": digest}
    assert read(tmp_path, CLEAN.replace("1.125", "1.126")).model.fixed_tariff.digest != digest


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "agee,,18,25,1", 'line 2: "agee" is not in model.* Did you mean "age"'),
        (HEADER + "age,,18,25,1\nage,,25,30,0", "line 3: the relativity is 0"),
        (HEADER + "age,,18,25,-1.2", "line 2: the relativity is -1.2"),
        (HEADER + "age,,18,25,120%", 'line 2: relativity "120%" is not a number'),
        (HEADER + "age,,18,25,#REF!", 'line 2: relativity "#REF!" is not a number'),
        (HEADER + "age,,18,25,1.5\nage,,25,30,1,2\n", "line 3: its cells do not match"),
        (HEADER + 'age,,18,"1,000",2', 'line 2: high "1,000" could have a decimal mark'),
        (HEADER + "age,,25,18,1", "line 2: the band runs from 25 down to 18"),
        (HEADER + "age,18-24,,,1", 'line 2: "age" is numeric, and "18-24" is no band'),
        (HEADER + "région,,1,2,1", "line 2: .* needs a category"),
        (HEADER + "région,a,,,1\n,b,,,2", "line 3: factor is blank"),
        (HEADER + "use,taxi,,,2", "line 2: .* segment_by"),
        (HEADER + ",,,,0.98", "it has no line of any factor"),
        (HEADER, "it has no line of any factor"),
        ("factor,category,rate\nage,18,1", 'there is no column "relativity"'),
        ("measure,factor,category,relativity\ncost,age,18,1", 'line 2: there is no measure "cost"'),
        (
            "measure,factor,category,second_factor,second_category,relativity\n"
            "severity,age,18,région,a,1",
            "line 2: a pair is two different factors, and rates frequency",
        ),
    ],
)
def test_a_bad_line_is_named(tmp_path, text, message):
    with pytest.raises(PremiaError, match=f"^rates.csv.*{message}"):
        read(tmp_path, text)


def test_a_file_that_is_missing_or_too_long_is_refused(tmp_path, monkeypatch):
    with pytest.raises(SettingsError, match=r"rates\.csv: the file cannot be opened"):
        settings_of(tmp_path)
    monkeypatch.setattr(fixed_tariff, "MOST_LINES", 3)
    with pytest.raises(PremiaError, match="over 3 lines"):
        read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('monotone = { use = "rising" }', '"use" is not in numeric_factors'),
        ('monotone = { age = "up" }', "it should be 'rising' or 'falling'"),
    ],
)
def test_only_a_number_is_monotone(tmp_path, setting, message):
    with pytest.raises(SettingsError, match=f"line 6: model.monotone.*{message}"):
        settings_of(tmp_path, model=setting)
