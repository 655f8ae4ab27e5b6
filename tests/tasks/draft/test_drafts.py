"""Telling a file's kind, and drafting its settings."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from premia.core.errors import DataError, SettingsError
from premia.core.settings import Settings
from premia.tasks.config import load_config
from premia.tasks.draft.trial_reading import try_draft
from premia.tasks.draft.writing import draft_settings
from premia.tasks.load.formats.opening import detect_kind

import realbook
from portfolios import portfolio


def write(folder, text, name="file.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("Policy ID;Period;Exposure", "exposures"),
        ("policy_id,period,claim_count", "exposures"),
        ("IDpol,period,claim_count", "exposures"),
        ("policy_id,period,start_date,end_date,claim_count", "exposures"),
        ("policy_id,start_date,end_date,accident_date", "claims"),
        ("period,amount", "claims"),
        ("period,claim_count,exposure", "totals"),
    ],
)
def test_kinds(tmp_path, header, kind):
    assert detect_kind(write(tmp_path, header + "\n"), Settings()) == kind


@pytest.mark.parametrize("header", ["policy_id,period", "a,b", "policy_id,exposure,amount"])
def test_an_unclear_kind_asks_for_the_option(tmp_path, header):
    with pytest.raises(SettingsError, match="--kind"):
        detect_kind(write(tmp_path, header + "\n"), Settings())


def test_an_empty_file_has_no_kind(tmp_path):
    with pytest.raises(DataError, match="empty"):
        detect_kind(write(tmp_path, ""), Settings())


@pytest.mark.parametrize(
    ("cover", "claims"),
    [
        ("Policy No.;Inception Date;Expiry Date", "Policy No.;Date of Loss;Total Incurred (£)"),
        ("N° de police;Date d'effet;Date de fin", "N° de police;Date de survenance;Coût"),
        ("Vertragsnummer;Beginn;Ablauf", "Vertragsnummer;Schadentag;Schadenhöhe in EUR"),
        ("Nº Póliza;Fecha de inicio;Fecha fin", "Nº Póliza;Fecha del siniestro;Importe"),
        ("Apólice;Data de início;Data de fim", "Apólice;Data do sinistro;Custo"),
        ("Numero polizza;Decorrenza;Scadenza", "Numero polizza;Data accadimento;Importo"),
        ("Polisnummer;Ingangsdatum;Einddatum", "Polisnummer;Schadedatum;Schadebedrag"),
    ],
)
def test_a_draft_reads_its_own_files(tmp_path, stage, cover, claims):
    paths = [
        write(tmp_path, f"{cover}\nA;01/01/2024;31/12/2024\n", 'cover "1".csv'),
        write(tmp_path, f"Extract\n{claims}\nA;15/03/2024;12,5\n", "claims[1].csv"),
    ]
    text = draft_settings(paths, tmp_path).text
    given = tomllib.loads(text)
    assert "# guess" in text
    for kind, path in zip(("exposures", "claims"), paths, strict=True):
        assert list(tmp_path.glob(given[kind]["files"][0])) == [path]
    assert stage(paths[0], "exposures", sections=given)["exposure"] == [1]
    row = stage(paths[1], sections=given).rows.to_pylist()[0]
    assert (row["policy_id"], row["amount"]) == ("A", 12.5)


def test_a_draft_leaves_ambiguity_to_the_user(tmp_path):
    paths = [
        write(tmp_path, "accident_date;amount\n01/02/2024;1.234\n"),
        write(tmp_path, "policy_id,exposure\nA,0.2\n", "cover_2024Q2.csv"),
        write(tmp_path, "a,b\n1,2\n", "other.csv"),
    ]
    text = draft_settings(paths, tmp_path / "settings").text
    settings = Settings.model_validate(tomllib.loads(text))
    assert "# decimal" in text and "# date_order" in text and 'other.csv" was left out' in text
    assert (settings.claims.decimal, settings.claims.files) == (None, ("../file*.csv",))
    assert settings.exposures.period == "2024Q2"


def drafted(folder, **files):
    paths = [write(folder, text, f"{name}.csv") for name, text in files.items()]
    return tomllib.loads(draft_settings(paths, folder).text)


def table(header, row):
    return "\n".join([header, *(row(n) for n in range(1, 31))]) + "\n"


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Payment,Cost", lambda n: f"{n % 2},{n}00", {"amount": "Cost"}),
        ("Payment,Reserve", lambda n: f"{n}0,{n}", {"paid": "Payment", "outstanding": "Reserve"}),
        ("Paid Amount,Excess Amount", lambda n: f"{n}0,50", {"amount": "Paid Amount"}),
        ("BI Incurred,Total Incurred", lambda n: f"{n},{n}0", {"amount": "Total Incurred"}),
        ("Cost,Incurred", lambda n: f"{n}0,{n}0", {"amount": "Cost"}),
        (
            "Amount,Incurred,Paid,Reserve",
            lambda n: f"{n},{3 * n},{n},{2 * n}",
            {"amount": "Incurred", "paid": "Paid", "outstanding": "Reserve"},
        ),
        (
            "Amount,Motor Net Incurred",
            lambda n: f"{n},{n}0",
            {"amount": {"choose": ["Amount", "Motor Net Incurred"]}},
        ),
        ("Indemnity", lambda n: f"{n}00.5", {"amount": {"choose": ["Indemnity", ""]}}),
        ("Amount", lambda n: f"{n}k", {"amount": {"choose": ["Amount", ""]}}),
    ],
)
def test_the_amount_is_judged_by_values_too(tmp_path, header, row, expected):
    text = table(f"Loss Date,{header}", lambda n: f"2024-01-{n:02},{row(n)}")
    columns = drafted(tmp_path, claims=text)["claims"]["columns"]
    assert {k: v for k, v in columns.items() if v} == {"accident_date": "Loss Date"} | expected


@pytest.mark.parametrize("header", ["Type of Loss", "Nature du sinistre", "Schadenart"])
def test_claim_types_are_found_but_not_descriptions(tmp_path, header):
    for kinds, expected in ((3, header), (28, None)):
        rows = [f"2024-01-{n:02},{n}00,text {n % kinds}" for n in range(1, 29)]
        text = "\n".join([f"Loss Date,Incurred,{header}", *rows, ""])
        columns = drafted(tmp_path, claims=text)["claims"]["columns"]
        assert (columns.get("claim_type") or None) == expected


@pytest.mark.parametrize(
    ("header", "cells", "is_found"),
    [
        ("Insured at fault?", ["Y", "N"], True),
        ("Responsabilité", ["0", "50", "100"], True),
        ("Fault", ["brakes", "engine"], False),
        ("Not at fault", ["Y", "N"], False),
        ("No Fault", ["Y", "N"], False),
    ],
)
def test_who_is_at_fault_is_found_but_not_its_opposite(tmp_path, header, cells, is_found):
    rows = [f"2024-01-{n:02},{n}00,{cells[n % len(cells)]}" for n in range(1, 29)]
    text = "\n".join([f"Loss Date,Incurred,{header}", *rows, ""])
    columns = drafted(tmp_path, claims=text)["claims"]["columns"]
    assert (columns.get("at_fault") or None) == (header if is_found else None)


def test_a_draft_with_a_choice_does_not_load(tmp_path):
    text = table("Loss Date,Gross Incurred,Net Incurred", lambda n: f"2024-01-15,{n}0,{n}")
    draft, file = draft_settings([write(tmp_path, text)], tmp_path), tmp_path / "premia.toml"
    file.write_text(draft.text, encoding="utf-8")
    line = draft.text[: draft.text.index("amount = ")].count("\n") + 1
    with pytest.raises(SettingsError, match=rf"line {line}: .*Gross Incurred.*Net Incurred"):
        load_config(file)
    trial = try_draft(draft, file)
    assert trial.summary is None and trial.to_do[0].startswith(f"Line {line} ")


def test_policy_ids_under_unknown_names(tmp_path):
    cover = table("Ref,From,To", lambda n: f"P{n},2024-01-01,2025-01-01")
    claims = table("File,Holder,Loss Date", lambda n: f"F{n},P{n},2024-01-15")
    given = drafted(tmp_path, cover=cover, claims=claims)
    assert given["exposures"]["columns"]["policy_id"] == {"choose": ["Ref", ""]}
    assert given["exposures"]["end_date_inclusive"] is False
    assert given["claims"]["columns"]["policy_id"] == "Holder"


def test_a_term_repeated_for_each_quarter_is_not_the_cover(tmp_path):
    cover = table(
        "Policy,Start,End,Year,Qtr", lambda n: f"P{n // 4},2024-01-01,2024-12-31,2024,{n % 4 + 1}"
    )
    columns = drafted(tmp_path, cover=cover)["exposures"]["columns"]
    assert {k: v for k, v in columns.items() if v} == {
        "policy_id": "Policy",
        "period": "Year + Qtr",
    }


def test_patterns_take_later_files_and_no_other_kind(tmp_path):
    cover, claims = "policy_id,period,exposure\nA,2024,1\n", "accident_date\n2024-01-15\n"
    write(tmp_path, claims, "book_claims_2024Q3.csv")
    write(tmp_path, claims, "book_claims_old.csv")
    given = drafted(tmp_path, book_2024=cover, book_claims_2024Q4=claims)
    assert given["exposures"]["files"] == ["book_[0-9]*.csv"]
    assert given["claims"]["files"] == ["book_claims_[0-9]*.csv"]


def test_a_file_with_other_headers_is_not_dropped_unasked(tmp_path):
    given = drafted(tmp_path, a="Loss Date\n2024-01-15\n", b="accident_date\n2024-01-16\n")
    assert given["claims"]["files"] == {"choose": [["a*.csv"], ["a*.csv", "b*.csv"]]}


def test_every_sheet_that_holds_records_is_read(tmp_path, workbook):
    header = ["Policy No", "Loss Date", "Incurred"]
    path = workbook(
        Summary=[["Year", "Claims"], [2024, 3]],
        Cover=[["Policy No", "Year", "Exposure"], ["A", 2024, 1], ["B", 2024, 0.5]],
        First=[header, ["A", "2024-01-15", 100]],
        Second=[header, ["A", "2024-07-15", 200]],
        Rest=[["B", "2024-12-15", 600]],
    )
    read = try_draft(draft_settings([path], tmp_path), tmp_path / "premia.toml").summary
    assert (read.policies, read.claims, read.frequency, read.mean_claim) == (2, 3, 2, 300)


@pytest.fixture(scope="module")
def book():
    return realbook.simulate(seed=5, policies=1_500, valuation="2020Q1")


@pytest.mark.parametrize("form", ["snapshots", "stacked", "yearly"])
def test_claim_history_in_each_form(tmp_path, book, form):
    book.cover.to_csv(tmp_path / "cover.csv", index=False)
    if form == "stacked":
        book.snapshots().to_csv(tmp_path / "claims.csv", index=False)
    elif form == "yearly":
        movements = book.transactions()
        for year, rows in movements.groupby(movements.transaction_date.dt.year):
            rows.to_csv(tmp_path / f"claims_{year}.csv", index=False)
    else:
        book.write(tmp_path, form)
    draft = draft_settings(sorted(tmp_path.iterdir()), tmp_path)
    claims = tomllib.loads(draft.text)["claims"]
    assert claims.get("rows") == ("movements" if form == "yearly" else None)
    assert claims["columns"]["record_date"] in ("valuation_date", "transaction_date")
    assert claims["columns"]["report_date"] == "report_date"
    amounts = book.latest().amount.pipe(lambda amounts: amounts[amounts > 0])
    trial = try_draft(draft, tmp_path / "premia.toml")
    assert (trial.to_do, trial.summary.claims) == ([], len(amounts))
    assert trial.summary.mean_claim == pytest.approx(amounts.mean())


def test_dated_totals_to_date_are_not_taken_for_movements(tmp_path, book):
    known = book.ledger[book.ledger.transaction_date <= pd.Timestamp("2020-03-31")]
    rows = drafted(tmp_path, claims=known.to_csv(index=False))["claims"].get("rows")
    assert rows in (None, {"choose": ["movements", "claims"]})


@pytest.mark.parametrize(
    "name", ["anu", "ausautoBI", "freMTPL", "freMTPL2", "fremotor1", "fremotor2", "lgpif", "pg16"]
)
def test_drafts_of_the_public_portfolios_have_their_known_columns(name):
    folder = portfolio(name)
    known = tomllib.loads((folder / "premia.toml").read_text())
    kinds = known.keys() & {"exposures", "claims"}
    given = tomllib.loads(
        draft_settings([folder / known[k]["files"][0] for k in kinds], folder).text
    )
    for kind in kinds:
        # No header says that fremotor1's "TPL" is a count. Its claims file gives the same claims.
        expected = {k: v for k, v in known[kind]["columns"].items() if v != "TPL"}
        assert expected.items() <= given[kind]["columns"].items()


def counted_book(seed, spread, policies=6000):
    """Each policy's number of claims and their total. One claimant in ten has several."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(0.2, policies)
    owner = np.arange(policies).repeat(count)
    total = np.bincount(owner, rng.lognormal(7, spread, owner.size), policies).round(2)
    cover = pd.DataFrame({"Policy": range(policies), "Year": 2024, "Claims": count})
    return cover, total, (total / count.clip(min=1)).round(2)


@pytest.mark.parametrize(("seed", "spread"), [(1, 0.5), (2, 1.0), (3, 1.7)])
def test_averages_are_told_from_totals_by_the_data(tmp_path, seed, spread):
    cover, total, average = counted_book(seed, spread)

    def cost_among(**columns):
        given = drafted(tmp_path, cover=cover.assign(**columns).to_csv(index=False))
        return given["exposures"]["columns"]["claim_cost"]

    assert cost_among(ClaimAmount=total) == "ClaimAmount"
    assert cost_among(ClaimAmount=average) == {"choose": ["ClaimAmount", ""]}
    assert cost_among(AvgAmount=average) == {"choose": ["AvgAmount", ""]}
    assert cost_among(ClaimAmount=average, ClaimCost=total) == "ClaimCost"
    assert cost_among(ClaimAmount=average, y=total) == "y"


def test_averages_are_found_where_the_claims_come_last(tmp_path):
    cover, _, average = counted_book(4, 1.0, policies=30_000)
    text = cover.assign(ClaimAmount=average).sort_values("Claims").to_csv(index=False)
    columns = drafted(tmp_path, cover=text)["exposures"]["columns"]
    assert columns["claim_cost"] == {"choose": ["ClaimAmount", ""]}


def test_a_draft_on_averages_names_the_cure(tmp_path):
    text = table("Policy,Year,Claims,Mean Claim Amount", lambda n: f"P{n},2024,{n % 2},{n % 2 * n}")
    draft = draft_settings([write(tmp_path, text)], tmp_path)
    [to_do] = try_draft(draft, tmp_path / "premia.toml").to_do
    assert 'Add a column of that average times "Claims"' in to_do


CLAIMS = table("Policy,Loss Date,Amount", lambda n: f"P{n % 10},2024-01-{n:02},100")


@pytest.mark.parametrize("header", ["Underwriting Year", "UWY", "Zeichnungsjahr"])
def test_a_column_of_years_is_known_by_its_values(tmp_path, header):
    cover = table(f"Policy,Built,{header}", lambda n: f"P{n % 10},2010,{2022 + n % 3}")
    assert drafted(tmp_path, a=cover, b=CLAIMS)["exposures"]["columns"]["period"] == header


def test_years_that_may_be_anything_are_left_to_choose(tmp_path):
    cover = table("Policy,Since", lambda n: f"P{n},{2000 + n % 20}")
    columns = drafted(tmp_path, a=cover, b=CLAIMS)["exposures"]["columns"]
    assert columns["period"] == {"choose": ["Since", ""]}


@pytest.mark.parametrize(
    ("header", "row", "to_do"),
    [
        ("Policy,Colour", lambda n: f"P{n},red", "The exposures have no dates"),
        ("Ref,Colour", lambda n: f"P{n},red", 'policy_id = { choose = ["Ref", ""] }'),
        ("Ref,Colour", lambda n: f"{n},red", '"a.csv" is not read'),
    ],
)
def test_a_file_that_may_be_cover_is_never_just_left_out(tmp_path, header, row, to_do):
    paths = [write(tmp_path, table(header, row), "a.csv"), write(tmp_path, CLAIMS, "b.csv")]
    trial = try_draft(draft_settings(paths, tmp_path), tmp_path / "premia.toml")
    assert to_do in " ".join(trial.to_do)


def test_a_second_file_of_policies_is_left_to_choose(tmp_path):
    first, second = "Policy,Year\nP1,2023\n", "Policy,Term\nP1,next\nP2,next\n"
    given = drafted(tmp_path, a=first, b=second)
    assert given["exposures"]["files"] == {"choose": [["a*.csv"], ["a*.csv", "b*.csv"]]}
