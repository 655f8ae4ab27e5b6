"""The setting `recode`, in every format of file."""

import json
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from premia.core.errors import SettingsError
from premia.tasks.load.columns.layout import guess_columns

from books import Desk

RECODE = {"region": {"Region 07": "R07"}, "driver_age": {"999": ""}}
MODEL = {"model": {"rating_factors": ["region"], "numeric_factors": ["driver_age"]}}
HEADER = ["policy_id", "period", "Region", "Driver Age"]
AGES = {
    "text": ["999", "45.5", " 999.0"],
    "decimal comma": ["999,000", "45,5", "999,00"],
    "float": [999.0, 45.5, 999.0],
    "float32": pa.array([999, 45.5, 999], pa.float32()),
    "decimal": [Decimal("999.000"), Decimal("45.500"), Decimal("999.000")],
    "workbook": [999, 45.5, "999"],
}


def factors(outcome, name):
    return [json.loads(text)[name] for text in outcome["factors"]]


@pytest.mark.parametrize("form", AGES)
def test_a_code_and_a_renamed_category(stage, workbook, form):
    columns = [["A", "B", "C"], ["2024"] * 3, ["R07", "Region 07 ", "Region 08"], AGES[form]]
    rows = [HEADER, *zip(*columns, strict=True)]
    content = dict(zip(HEADER, columns, strict=True))
    if form == "workbook":
        content = workbook(Cover=[list(row) for row in rows])
    elif form in ("text", "decimal comma"):
        content = "".join(";".join(row) + "\n" for row in rows)
    outcome = stage(content, "exposures", sections=MODEL, recode=RECODE)
    assert factors(outcome, "region") == ["R07", "R07", "Region 08"]
    assert factors(outcome, "driver_age") == ["(blank)", "45.5", "(blank)"]


@pytest.mark.parametrize(
    "zones", [["7.0", "8.0", "9.0", ""], [7.0, 8.0, 9.0, None], [7, 8, 9, None]]
)
def test_the_other_categories_keep_their_names_and_a_cell_is_recoded_once(stage, zones):
    cover = {"policy_id": list("ABCD"), "period": ["2024"] * 4, "zone": zones}
    model = {"model": {"rating_factors": ["zone"]}}
    recode = {"zone": {"7": "v1.0", "8": 7, "": "8"}}
    outcome = stage(cover, "exposures", sections=model, recode=recode)
    assert factors(outcome, "zone") == ["v1.0", "7", "9", "8"]


def test_ids_amounts_and_kept_rows(stage):
    text = (
        "Police;period;Coût;Cover\n007;2024;1.000,00;RC\n7;2024;1;TPL\n8;2024;n.c.;RC\n9;2024;5;X\n"
    )
    outcome = stage(
        text,
        columns={"policy_id": "Police", "amount": "Coût"},
        keep={"Cover": "TPL"},
        recode={"policy_id": {"7": "P7"}, "Coût": {"1": 1.125, "n.c.": ""}, "Cover": {"RC": "TPL"}},
        control_totals={"file.csv": {"rows": 4, "sum": 1006}},
    )
    assert (outcome["policy_id"], outcome["amount"]) == (["007", "P7", "8"], [1000, 1.125, None])


@pytest.mark.parametrize(
    ("days", "stated"),
    [
        (["01/01/1900", "02/02/2024", "13/03/2024"], {}),
        (["1900|001", "2024|033", "2024|073"], {"date_format": "%Y|%j"}),
        ([date(1900, 1, 1), date(2024, 2, 2), date(2024, 3, 13)], {}),
        ([datetime.fromisoformat(d) for d in ("1900-01-01", "2024-02-02", "2024-03-13")], {}),
    ],
)
def test_dates(stage, days, stated):
    recode = {"report_date": {"1900-01-01": "", "2024-02-02": "2024-04-05"}}
    outcome = stage({"period": ["2024"] * 3, "report_date": days}, recode=recode, **stated)
    assert outcome["report_date"] == [None, date(2024, 4, 5), date(2024, 3, 13)]


def test_a_column_that_is_unknown_or_not_in_use(stage):
    text = "period,amount,Colour\n2024,5,red\n"
    with pytest.raises(SettingsError, match=r'line 1: recode .* no such column.* mean "amount"'):
        stage(text, recode={"amuont": {"5": ""}})
    with pytest.raises(SettingsError, match='"Colour", but that column is not in use'):
        stage(text, recode={"Colour": {"red": ""}})
    assert stage(text, recode={"report_date": {"0": ""}})["amount"] == [5]


def test_a_change_reads_the_files_again(tmp_path):
    desk = Desk(tmp_path)
    desk.write("exposures.csv", "policy_id,period", "A,2023", "a-new,2024")
    claims = desk.write("claims.csv", "policy_id,period,amount", "A,2023,10", "A,2024,20")
    desk.load()
    desk.configure(exposures='recode = { policy_id = { "a-new" = "A" } }')
    assert [row["file"] for row in desk.load().deliveries] == ["exposures.csv"]
    assert desk.histories() == {"A": (2, 2)}
    claims.unlink()
    desk.configure(claims='recode = { amount = { "10" = "" } }')
    assert "another recode than [claims]" in desk.doubted_readings()


@pytest.mark.parametrize("header", ["Underwriting Year", "Policy Year", "Année de souscription"])
def test_an_underwriting_year_is_the_period_of_cover_and_not_of_claims(header):
    assert guess_columns([header], "exposures") == {"period": header}
    assert guess_columns([header], "claims") == {}
