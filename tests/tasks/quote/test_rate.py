"""New business, and premiums against what is charged."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from premia import flows
from premia.cli.main import app
from premia.core.errors import DataError, SettingsError
from premia.sql.ledger.versions import find
from premia.tasks.present.explain import explain
from premia.tasks.present.html.report import write_report
from premia.tasks.present.indication import indication
from premia.tasks.publish.version import write_version

from books import Desk, settle
from quick_pricing import quickly

MODEL = 'rating_factors = ["use"]\nnumeric_factors = ["power"]\nsegment_by = "zone"\nstreams = 1'
PRICING = "limit = 50_000\nloading = 0.1\nmax_relativity = 2\nmin_relativity = 0.7\n"
EXPENSES = "fixed_expense = 40\nvariable_expense = 0.2\nminimum_premium = 450\n"
HEADER = "use,power,zone,tariff"
YEARS = {2021: 1.0, 2022: 0.6, 2023: 1.3, 2024: 1.0}  # the book's frequency in each


def simulate(policies=1200):
    """Every third policy joins in 2023, and every tenth changes its car in 2024."""
    rng, number = np.random.default_rng(4), np.arange(policies)
    one = pd.DataFrame(
        {
            "policy_id": [f"{n:05}" for n in number],
            "use": rng.choice(["=own", "taxi", "Total"], policies),
            "power": rng.integers(8, size=policies) + 0.5,
            "zone": rng.choice(["all", "north"], policies),
            "tariff": rng.choice([200, 300], policies),
            "charged_premium": np.where(number % 50, rng.integers(300, 900, policies), np.nan),
        }
    )
    cover = pd.concat(one[(number % 3 > 0) | (year > 2022)].assign(period=year) for year in YEARS)
    cover.loc[(cover.period == 2024) & (cover.index % 10 == 0), "power"] = 7.5
    tariff = cover.tariff / 250 * np.exp(cover.power * (0.02 + 0.2 * (cover.use == "taxi")))
    mean = 0.15 * tariff * cover.period.map(YEARS) * rng.gamma(1.5, 1 / 1.5, policies)[cover.index]
    claims = cover.iloc[np.repeat(range(len(cover)), rng.poisson(mean))]
    amount = 1000 * np.exp(claims.power / 8) * rng.lognormal(0, 0.8, len(claims))
    return cover, claims[["policy_id", "period"]].assign(amount=amount.round(2))


COVER, CLAIMS = simulate()
LATEST = COVER[COVER.period == 2024].drop(columns="period")


@pytest.fixture(scope="module", autouse=True)
def only_the_fits_that_price():
    with quickly():
        yield


def run(desk, pricing=EXPENSES, model=MODEL, **sections):
    desk.configure(model=model, pricing=PRICING + pricing, **sections)
    tables = desk.tables()
    with desk.workspace.writer():
        return write_version(desk.workspace, tables, [])


def desk_with(folder, **tables):
    desk = Desk(folder)
    for name, table in tables.items():
        table.to_csv(desk.inbox / f"{name}.csv", index=False)
        settle(desk.inbox / f"{name}.csv")
    return desk


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    desk = desk_with(tmp_path_factory.mktemp("rate"), exposures=COVER, claims=CLAIMS)
    run(desk)
    return desk


def command(desk, *arguments, expect=0):
    ran = CliRunner().invoke(app, [*map(str, arguments), *desk.options], catch_exceptions=False)
    assert ran.exit_code == expect, ran.output
    return ran.stderr if expect else ran.stdout


def rate(desk, path, output="out.csv", **options):
    place = {"workspace": desk.workspace.folder, "config": desk.config}
    return flows.rate(path, path.with_name(output), **place, **options)


def rated(desk, folder, risks, **options):
    risks.to_csv(folder / "risks.csv", index=False)
    rate(desk, folder / "risks.csv", **options)
    return pd.read_csv(folder / "out.csv", dtype={"policy_id": str})


def written(folder, *lines):
    (folder / "risks.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "risks.csv"


def published(desk):
    names = "exposure, claim_count, rated_exposure, past_tariff, tariff, frequency, premium"
    rows = desk.sql(f"SELECT {names} FROM premia WHERE version = (SELECT max(version) FROM premia)")
    return pd.DataFrame(rows, columns=names.split(", "))


def with_histories(book):
    amounts = CLAIMS.groupby("policy_id").amount.agg(lambda own: "; ".join(map(str, own)))
    history = {"years": book.exposure, "claims": book.claim_count}
    return LATEST.assign(**history, amounts=LATEST.policy_id.map(amounts))


def assert_same(got, book):
    for name in ("tariff", "frequency", "premium"):
        assert got[name].to_numpy() == approx(book[name].to_numpy(), rel=1e-9)


def test_years_and_claims_give_a_policy_its_published_premium(priced, tmp_path):
    book = published(priced)
    assert (book.rated_exposure / book.exposure / book.past_tariff).std() > 0.01
    assert 0.05 < (book.premium == 450).mean() < 0.95
    got, same_car = rated(priced, tmp_path, with_histories(book)), book.index % 10 > 0
    assert_same(got[same_car], book[same_car])
    assert got.policy_id.tolist() == LATEST.policy_id.tolist()
    assert got.input_tariff.tolist() == LATEST.tariff.tolist()


@pytest.mark.parametrize("past", [["past_tariff"], ["past_tariff", "rated_exposure"]])
def test_a_tariff_that_changed_needs_its_past(priced, tmp_path, past):
    book = published(priced)
    risks = with_histories(book).join(book[past])
    if "rated_exposure" in past:
        assert_same(rated(priced, tmp_path, risks.drop(columns="years")), book)
    else:  # a mean tariff cannot say in which years it was higher
        assert rated(priced, tmp_path, risks).premium.tolist() == approx(
            list(book.premium), rel=0.03
        )


def test_own_history_needs_only_the_policy(priced, tmp_path):
    assert_same(rated(priced, tmp_path, LATEST, own_history=True), published(priced))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["product", "joint"])
def test_amounts_count_and_own_history_keeps_the_largest_change(priced, tmp_path, method):
    shutil.copytree(priced.folder, tmp_path / "desk")
    desk, model = Desk(tmp_path / "desk"), MODEL.replace("streams = 1", "streams = 2")
    run(desk, f'method = "{method}"', model)
    book = published(desk)
    risks = with_histories(book).join(book[["past_tariff", "rated_exposure"]])
    assert_same(rated(desk, tmp_path, risks), book)
    without = rated(desk, tmp_path, risks.drop(columns="amounts"))
    assert (without.premium / book.premium).std() > 0.01
    run(desk, "max_change = 0.01")
    book = published(desk)
    assert (rated(desk, tmp_path, risks).premium / book.premium).std() > 0.01
    assert_same(rated(desk, tmp_path, LATEST[::-1], own_history=True), book[::-1])
    with pytest.raises(
        DataError, match='line 2 and 1,199 more: policy_id "7" is not priced by this version'
    ):
        rated(desk, tmp_path, LATEST.assign(policy_id="7"), own_history=True)


def test_a_version_without_money_or_projection_gives_frequencies(tmp_path):
    counts = CLAIMS.groupby(["policy_id", "period"]).size().rename("claim_count")
    cover = COVER.drop(columns="tariff").join(counts, on=["policy_id", "period"])
    desk = desk_with(tmp_path, exposures=cover.fillna({"claim_count": 0}))
    run(desk, "", 'rating_factors = ["use"]', projection="enabled = false")
    book = published(desk)
    with_histories(book).drop(columns="amounts").to_csv(tmp_path / "risks.csv", index=False)
    told, got = rate(desk, tmp_path / "risks.csv"), pd.read_csv(tmp_path / "out.csv")
    assert got.frequency.to_numpy() == approx(book.frequency.to_numpy())
    assert told["mean_premium"] is None and got.premium.isna().all()
    assert '"tariff" is not read' in told["warnings"][0]


def test_a_quote_is_the_row_of_a_file(priced, tmp_path):
    path = written(tmp_path, f"{HEADER},years,claims", "taxi,9,all,300,2.5,1")
    told = json.loads(command(priced, "rate", path, "--output", tmp_path / "out.csv", "--json"))
    typed = ["use=taxi", "Power=9", "zone=all", "tariff=300"]
    options = [word for one in typed for word in ("--factor", one)] + [
        "--years",
        2.5,
        "--claims",
        1,
    ]
    quoted = json.loads(command(priced, "quote", *options, "--json"))
    assert quoted["premium"] == approx(told["mean_premium"]) == quoted["steps"][-1]["value"]
    assert "7.5 and over" in command(priced, "quote", *options, "--verbose")
    lines = command(priced, "quote", *options).splitlines()
    assert len(lines) < 10 and f"Premium a year: {quoted['premium']:,.2f}" in lines


@pytest.mark.parametrize(
    ("factors", "told"),
    [
        ({"use": "taxy", "power": 1, "zone": "all"}, 'use "taxy" is not in.*mean "taxi"'),
        ({"use": "taxi", "power": "1,5", "zone": "all"}, 'power "1,5" is not a number'),
        ({"use": "taxi", "power": 1, "zone": "south"}, 'no segment "south"'),
        ({"use": "taxi"}, "also rates by power, zone"),
        ({"powr": 1}, 'does not rate by "powr". Did you mean "power"'),
    ],
)
def test_a_quote_names_what_it_cannot_rate(priced, factors, told):
    with pytest.raises(SettingsError, match=told):
        flows.quote(factors, workspace=priced.workspace.folder)


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("van,1,north,200,1,0,", 'use "van" is not in the tariff'),
        ("taxi,abc,north,200,1,0,", 'power "abc" is not a number'),
        ("taxi,,north,200,1,0,", "a blank power has no line"),
        ("taxi,1,south,200,1,0,", 'zone "south" is not among the segments'),
        ("taxi,1,north,,1,0,", "a blank tariff"),
        ("taxi,1,north,200,-1,0,", 'years "-1" is not a number from 0'),
        ("taxi,1,north,200,1,0.5,", 'claims "0.5" is not a whole number'),
        ("taxi,1,north,200,1,,", "a blank claims needs a number"),
        ("taxi,1,north,200,,1,", 'claims "1" needs years of cover'),
        ("taxi,1,north,200,1,1,5;6", 'claims "1" is fewer than its amounts'),
        ("taxi,1,north,200,1,2,5;x", 'amounts "5;x" is not a list'),
        ("taxi,1,north", "the line has more or fewer fields"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(priced, tmp_path, monkeypatch, row, told):
    monkeypatch.setattr("premia.tasks.load.formats.delimited._BLOCK_BYTES", 512)
    good = ["taxi,1.5,north,200,,,"] * 50
    path = written(tmp_path, f"{HEADER},years,claims,amounts", *good, row, *good, row, *good)
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(DataError, match=f"risks.csv, line 52 and 1 more: {told}"):
        rate(priced, path)
    assert {file.name for file in tmp_path.iterdir()} == {"risks.csv", "out.csv"}
    assert (tmp_path / "out.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        (["use,zone,tariff", "taxi,all,1"], 'line 1: there is no column "power"'),
        (["use,power,zone", "taxi,1,all"], 'line 1: there is no column "tariff"'),
        ([f"{HEADER},years", "taxi,1,all,1,2"], 'line 1: there is no column "claims"'),
        ([HEADER], "there is no risk under its header"),
    ],
)
def test_a_file_that_lacks_something_is_refused(priced, tmp_path, lines, told):
    path = written(tmp_path, *lines)
    assert told in command(priced, "rate", path, "--output", tmp_path / "out.csv", expect=3)
    assert "file to be rated" in command(priced, "rate", path, "--output", path, expect=2)


def test_an_unknown_category_may_be_average_and_is_still_named(priced, tmp_path):
    path = written(tmp_path, HEADER, "van,1,north,200", "Total,1,north,200", "Total,,,400")
    told = rate(priced, path, allow_unknown=True)
    assert (told["rows"], told["risks"]) == (3, 2)
    assert 'line 2: use "van" is not in' in told["warnings"][0]
    assert "line 4: this is a total" in told["warnings"][1]
    assert pd.read_csv(tmp_path / "out.csv").premium.isna().tolist() == [False, False, True]


def test_claims_under_another_name_are_not_passed_over(priced, tmp_path):
    told = rate(priced, written(tmp_path, f"{HEADER},exposure,ClaimNb", "taxi,1,all,200,1,2"))
    assert '"ClaimNb" is not read, so every risk is a newcomer' in told["warnings"][0]


def test_any_format_is_read_as_ingest_reads_it(priced, tmp_path):
    risks = LATEST[:40].assign(note="é")
    expected = rated(priced, tmp_path, risks).premium.tolist()
    risks.to_parquet(tmp_path / "in.parquet")
    risks.to_excel(
        tmp_path / "in.xlsx", index=False, engine_kwargs={"options": {"strings_to_formulas": False}}
    )
    text = risks.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",")
    (tmp_path / "in.txt").write_text(f"Risks in März\n{text}", encoding="cp1252")
    for name in ("in.parquet", "in.xlsx", "in.txt"):
        rate(priced, tmp_path / name, "out.parquet")
        got = pd.read_parquet(tmp_path / "out.parquet").rename(columns=str.lower)
        assert got.premium.tolist() == approx(expected)
        assert got[["policy_id", "note"]].equals(risks[["policy_id", "note"]])
        assert str(got.power[0]).replace(",", ".") == str(risks.power[0])


def test_users_text_stays_text(priced, tmp_path):
    from python_calamine import CalamineWorkbook

    path = written(tmp_path, f"{HEADER},=1+1,id", '=own,1,all,200,"@a,""b""",007')
    rate(priced, path)
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        header, row = csv.reader(file)
    assert (header[4], row[0], row[4:6]) == ("'=1+1", "'=own", ['\'@a,"b"', "007"])
    rate(priced, path, "out.xlsx")
    header, row = (
        CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()
    )
    assert (header[4], row[0], row[4:6]) == ("=1+1", "=own", ['@a,"b"', "007"])


def test_preview_compares_the_same_policies_with_what_is_charged(priced):
    preview = json.loads(command(priced, "preview", "--json"))
    told, projection = preview["indication"], preview["projection"]
    both = LATEST.assign(premium=published(priced).premium).dropna()
    charged, changes = both.charged_premium.sum(), both.premium / both.charged_premium - 1
    assert (told["policies"], told["left_out"]) == (len(both), len(LATEST) - len(both))
    assert told["change"] == approx(both.premium.sum() / charged - 1)
    assert told["spread"]["0.05"] == approx(changes.quantile(0.05))
    assert told["bands"][-1] == {"up_to": None, "policies": (changes > 1).sum()}
    by = {own["factor"]: own["categories"] for own in told["factors"]}
    sums = both.groupby("use").sum()
    assert {row["category"]: row["change"] + 1 for row in by["use"]} == approx(
        dict(sums.premium / sums.charged_premium)
    )
    assert [sum(row["policies"] for row in by[name]) for name in ("power", "zone")] == [
        len(both)
    ] * 2
    # A lower level lowers only what lies above the expenses, and nothing below the minimum.
    lower = (both.premium - 50) * projection["low"] / projection["factor"] + 50
    assert told["low"] == approx(lower.clip(lower=450).sum() / charged - 1)
    assert told["high"] > told["change"]
    with priced.workspace.writer():
        page = write_report(priced.workspace, 1).read_text(encoding="utf-8")
    assert f"{told['change']:+.1%}".replace("-", "−") in page


def test_a_fleet_counts_once_for_each_of_its_risks(tmp_path):
    cars = [("F", "a", "taxi", 1000), ("F", "b", "=own", 500), ("P", "a", "taxi", 700)]
    fleet = pd.DataFrame(cars, columns=["policy_id", "risk_id", "use", "charged_premium"])
    cover = pd.concat([COVER[["policy_id", "period", "use"]], fleet.assign(period=2024)])
    desk = desk_with(tmp_path, exposures=cover, claims=CLAIMS)
    run(desk, "", 'rating_factors = ["use"]\nstreams = 1', projection="enabled = false")
    with desk.workspace.read() as warehouse:
        told = indication(warehouse, find(warehouse, 1))
    premium = desk.premia_of(1)
    assert (told["policies"], told["charged"], told["low"]) == (2, approx(2200), None)
    assert told["premium"] == approx(2 * premium["F"] + premium["P"])
    alone = flows.quote({"use": "=own"}, workspace=desk.workspace.folder)
    experience = explain(desk.workspace, "F", None)["relativity"]
    assert told["factors"][0]["categories"][0]["premium"] == approx(alone["premium"] * experience)
