"""The manual's reader gets premia's premiums from rates.json alone."""

import csv
import json
from dataclasses import replace
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx
from released import WORKSPACES, sql, unpack

from premia import flows
from premia.core.errors import SettingsError
from premia.core.model.histories import Histories
from premia.core.model.params import CountParams, FitName, SizeParams
from premia.core.periods import Period
from premia.core.pricing.basis import Basis
from premia.core.pricing.new_business import RateBook
from premia.core.pricing.rates_document import rates_document
from premia.core.pricing.terms import Expenses, LevelFactors, Terms
from premia.core.tariff.factors import BLANK, Bands, Categories, Values
from premia.core.tariff.tables import Relativities, Table, Tariff, size_of
from premia.sql.storage import published
from premia.sql.storage.workspace import Workspace
from premia.tasks.publish.version import write_version

from books import Desk, settle
from manual_pages import blocks
from quick_pricing import quickly

PAGE = Path(__file__).parents[3] / "docs/new-business.md"
[SOURCE] = [b.body for b in blocks(PAGE.read_text("utf-8")) if b.mark == "file: rate_book.py"]
AGE = Bands("age", (25.0, 40.5), True, (999.0,), 10.0, 120.0)
USE = Categories("use", (BLANK, "own", "taxi"))


@pytest.fixture(scope="module")
def reader():
    exec(SOURCE, names := {})
    return SimpleNamespace(**names)


def premiums_by(reader, text, risks):
    book = reader.load(text)
    return [float(reader.premium(book, risk)) for risk in risks]


def assert_reader_agrees_with_rate(reader, rates, risks, **options):
    """Returns the premiums. `rates` is the file, and the risks are written beside it."""
    file, output = rates.with_name("risks.csv"), rates.with_name("rated.csv")
    risks.to_csv(file, index=False)
    flows.rate(file, output, **options)
    found = premiums_by(reader, rates.read_text(), csv.DictReader(file.read_text().splitlines()))
    assert found == approx(pd.read_csv(output).premium.tolist(), rel=1e-9)
    return np.array(found)


def random_histories(rng, count):
    """Newcomers too, and amounts from tiny to far above any limit, of which some are unknown."""
    years = rng.choice([0, 0.1, 1, 2.6, 7, 300], count)
    claims = rng.poisson(np.where(years > 100, 30, 1.5 * (years > 0)))
    amounts = (rng.lognormal(7, 2.5, rng.binomial(n, 0.8)).round(2) + 1 for n in claims)
    listed = ["; ".join(map(str, own)) for own in amounts]
    return pd.DataFrame({"years": years, "claims": claims, "amounts": listed})


def random_terms(rng, method):
    is_poisson, limit = rng.random() < 0.15, rng.choice([None, 20_000.0])
    alpha1, alpha2, beta = rng.uniform([0.5, 0.2, 3], [3, 9, 20]) * (1e8 if is_poisson else 1)
    counts = CountParams(alpha1, alpha2, beta, rng.choice([1.0, 0.9, 0.3, 1e-13]))
    delta = rng.choice([1.3, 4.0, 1e8, 0.7 if limit else 2.0])
    sizes = SizeParams(1 / 900, delta, 3000 * delta, rng.choice([0.0, 0.8, 0.99, 1.0]))
    fit = FitName.POLICY_JOINT if method == "joint" else FitName.SIZES
    basis = Basis(method, FitName.POLICY_COUNTS, fit, counts, sizes, None, limit, rng.normal())
    balance, loading, rebalance, mix, *level = rng.uniform(0.8, 1.2, 6)
    expenses = Expenses(30.0, 0.2, rng.choice([0.0, 200.0]))
    return Terms(basis, "all", "", balance, loading, rebalance, LevelFactors(*level), mix, expenses)


def random_tables(rng, *axes):
    tables = (Table(own, rng.lognormal(0, 0.4, size_of(own))) for own in axes)
    return Relativities(tuple(tables), rng.uniform(0.9, 1.1))


def test_the_reader_is_short_and_stands_alone():
    assert len(SOURCE.splitlines()) < 60 and "premia" not in SOURCE


@pytest.mark.parametrize("seed", range(12))
def test_the_reader_prices_random_rate_books(reader, seed):
    rng, count = np.random.default_rng(seed), 60
    methods = {"frequency": "frequency", "all (segment)": "product", BLANK: "joint"}
    terms = {name: random_terms(rng, method) for name, method in methods.items()}
    wider = AGE.merged(np.ones(5), 2)[0]
    tariff = Tariff(random_tables(rng, [AGE], [USE], [wider, USE]), random_tables(rng, [wider]))
    if seed % 2:
        tariff = replace(tariff, at_fault=random_tables(rng, [AGE], [USE]))
    calendar = {Period.parse(name): rng.uniform(0.7, 1.3) for name in ("2023Q3", "2024Q2")}
    caps = (0.6, 3.0) if seed % 3 == 0 else (None, None)
    own = [None, 5][rng.integers(2)], rng.choice([1.0, 0.7])
    book = RateBook(1, terms, "zone", tariff, None, calendar, date(2024, 5, 20), *caps, {}, *own)
    segments = rng.integers(3, size=count)
    risks = random_histories(rng, count).assign(
        zone=np.array(["frequency", "all", ""])[segments],
        age=rng.choice(["10", "24.99", "25", "40.5", "119", "999", ""], count),
        use=rng.choice(["", "own", "taxi"], count),
    )
    values = {name: Values.of(pa.array(risks[name])) for name in ("age", "use")}
    frequency, severity = tariff.frequency.of(values, count), tariff.severity.of(values, count)
    amounts = risks.amounts[risks.amounts > ""].str.split(";").explode().astype(float)
    rated = book.calendar_years(risks.years.to_numpy()) * frequency
    rated *= tariff.at_fault.of(values, count)
    histories = Histories(risks.claims, rated, amounts, amounts.index, frequency)
    priced = book.price(segments, frequency, severity, book.experience(segments, histories))
    text, rows = json.dumps(rates_document(book)), risks.astype(str).to_dict("records")
    assert premiums_by(reader, text, rows) == approx(priced.premium.tolist(), rel=1e-9)
    for unrated in ({"age": "120"}, {"use": "van"}):
        with pytest.raises(IndexError):
            premiums_by(reader, text, [rows[0] | unrated])


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Young taxi drivers claim most, and injure more. Experience tells most at a low tariff."""
    rng, count = np.random.default_rng(1), 2500
    desk, ages = Desk(tmp_path_factory.mktemp("rate_book")), [20, 30, 40, 50, 60]
    risks = pd.DataFrame(
        {
            "policy_id": range(count),
            "age": rng.choice(ages, count),
            "use": rng.choice(["own", "taxi"], count),
            "zone": rng.choice(["all", "north", "isle"], count, p=[0.5, 0.49, 0.01]),
            "tariff": rng.choice([100, 400], count),
        }
    )
    mean = risks.tariff / 1000 * np.where((risks.age < 35) & (risks.use == "taxi"), 3, 1)
    shape = 3 * mean
    cover = pd.concat(risks.assign(period=year) for year in (2022, 2023, 2024))
    expected = (mean * rng.gamma(shape, 1 / shape))[cover.index] * (cover.period.to_numpy() - 2019)
    claims = cover.iloc[np.repeat(range(len(cover)), rng.poisson(expected / 4))]
    injury = rng.random(len(claims)) < np.where(claims.use == "taxi", 0.3, 0.05)
    claims = claims[["policy_id", "period"]].assign(
        claim_type=np.where(injury, "injury", "damage"),
        amount=(rng.lognormal(7, 0.8, len(claims)) * np.where(injury, 8, 1)).round(2),
        at_fault=rng.random(len(claims)) < np.where(claims.use == "taxi", 0.85, 0.55),
    )
    for name, table in {"exposures": cover, "claims": claims}.items():
        table.to_csv(desk.inbox / f"{name}.csv", index=False)
        settle(desk.inbox / f"{name}.csv")
    desk.risks = risks[:150].join(random_histories(rng, 150))
    return desk


@pytest.mark.parametrize(
    "method",
    ["frequency", *(pytest.param(m, marks=pytest.mark.slow) for m in ("product", "joint"))],
)
def test_the_published_rate_book_gives_the_premiums_of_rate(reader, desk, tmp_path, method):
    desk.configure(
        model='rating_factors = ["use"]\nnumeric_factors = ["age"]\nsegment_by = "zone"\n'
        f"streams = {1 if method == 'frequency' else 2}",
        pricing=f'method = "{method}"\nlimit = 50_000\nloading = 0.1\nmin_relativity = 0.5\n'
        "max_relativity = 4\nfixed_expense = 40\nvariable_expense = 0.2\nminimum_premium = 300",
    )
    with quickly():
        tables = desk.tables()
    with desk.workspace.writer():
        version = write_version(desk.workspace, tables, [])
        published.bring_up_to_date(desk.workspace)
    place, file = {"workspace": desk.workspace.folder}, tmp_path / "rates.json"
    flows.export("rates", file, **place)
    assert file.read_text() == (desk.workspace.published / f"v{version:06}/rates.json").read_text()

    rates = json.loads(file.read_text())
    own = [terms["credibility"] for terms in rates["segments"].values()]
    assert len(own) == 4 and all(c["kappa"] and c["formula"] == method for c in own)
    assert ["age", "use"] in [table["factors"] for table in rates["tariff"]["frequency"]["tables"]]
    assert rates["tariff"]["severity"]["tables"] and len(desk.sql("FROM claim_types")) > 1
    assert ["use"] in [table["factors"] for table in rates["tariff"]["at_fault"]["tables"]]
    for risks in (desk.risks, desk.risks.assign(past_tariff=0.7, rated_exposure=2.5)):
        found = assert_reader_agrees_with_rate(reader, file, risks, config=desk.config, **place)
        assert 0 < (found == 300).mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKSPACES)
def test_each_released_version_has_its_rate_book(reader, tmp_path, name):
    workspace = Workspace(unpack(name, tmp_path) / "workspace")
    file, rng = tmp_path / "rates.json", np.random.default_rng(0)
    assert flows.verify(workspace=workspace.folder)["ok"]
    for (version,) in sql(workspace, "SELECT version FROM versions"):
        place = {"workspace": workspace.folder, "version": version}
        flows.export("rates", file, **place)
        rates, beside = json.loads(file.read_text()), workspace.published / f"v{version:06}"
        assert not beside.exists() or (beside / "rates.json").read_text() == file.read_text()
        if "totals" in name or not rates["segments"]["all"]["level"]:
            assert "totals" in name or "counts" in name
            continue
        risks = random_histories(rng, 40)
        if most := rates["experience_years"]:  # a longer history is taken only without claims
            risks.loc[risks.claims > 0, "years"] = risks.years.clip(upper=most)
        if rates["mean_tariff"]:
            risks["tariff"] = rates["mean_tariff"] * rng.uniform(0.5, 2, 40)
        if rates["segment_by"]:
            risks[rates["segment_by"]] = rng.choice(list(rates["segments"])[1:], 40)
        for table in rates["tariff"]["frequency"]["tables"]:
            if len(table["factors"]) == 1:
                levels = [line["levels"][0] for line in table["lines"]]
                values = [x if isinstance(x, str) else x["from"] or x["below"] - 1 for x in levels]
                risks[table["factors"][0]] = rng.choice(values, 40)
        assert_reader_agrees_with_rate(reader, file, risks, **place)


def test_the_rate_book_is_only_json(tmp_path):
    with pytest.raises(SettingsError, match=r"end its name in \.json"):
        flows.export("rates", tmp_path / "rates.csv", workspace=tmp_path)
    with pytest.raises(SettingsError, match="Leave out --format"):
        flows.export("rates", format="csv", workspace=tmp_path)


def test_the_command_names_the_file_after_the_version(premia, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack("2.0.0/totals", tmp_path))
    assert premia("export", "rates", "--workspace", "workspace", "--json").json["version"] == 1
    assert json.loads((tmp_path / "rates-v1.json").read_text())["version"] == 1
