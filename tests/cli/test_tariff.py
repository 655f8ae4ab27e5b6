"""The tariff and expenses, from files to the commands that read a version."""

import csv
import re
from math import prod

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.core.tariff.frequency import FrequencyTariff
from premia.tasks.audit.reproduce import reproduce
from premia.tasks.publish.version import write_version

from books import Desk, settle, tables_of
from calculator import assert_calculable
from quick_pricing import quickly
from whole_book import full_book

pytestmark = pytest.mark.slow


MODEL = 'rating_factors = ["use/kind"]\nnumeric_factors = ["power"]\nsegment_by = "use/kind"'
PRICING = "limit = 50_000\nloading = 0.1\nmax_relativity = 2.5\n"
EXPENSES = "fixed_expense = 40\nvariable_expense = 0.2\nminimum_premium = 300"


def simulate(policies=2000, seed=3):
    """Power raises cost, and the frequency of taxis. Low tariffs hide more variation."""
    rng = np.random.default_rng(seed)
    power, taxi = rng.integers(10, size=policies) + 0.5, rng.random(policies) < 0.4
    tariff = np.exp(power * (0.03 + 0.25 * taxi))
    risk = tariff * rng.gamma(0.4 * tariff, 1 / (0.4 * tariff))
    use = np.where(taxi, "taxi", "=own")
    one = pd.DataFrame({"policy_id": [f"P{n}" for n in range(policies)], "power": power})
    cover = pd.concat(one.assign(period=year, **{"use/kind": use}) for year in (2022, 2023, 2024))
    claims = cover.iloc[np.repeat(range(len(cover)), rng.poisson(0.1 * np.tile(risk, 3)))]
    cost = 1000 * np.exp(claims.power / 10) * np.where(claims["use/kind"] == "taxi", 1.5, 1)
    amount = (cost * rng.lognormal(0, 0.7, len(claims))).round(2)
    return cover, claims[["policy_id", "period"]].assign(amount=amount)


@pytest.fixture(scope="module", autouse=True)
def only_the_fits_that_price():
    with quickly():
        yield


def run(desk, pricing="", model=MODEL):
    desk.configure(model=model, pricing=PRICING + pricing, exposures='decimal = ","')
    desk.load()
    tables = tables_of(desk.workspace, desk.settings)
    with desk.workspace.writer():
        return write_version(desk.workspace, tables, [])


def desk_with_book(folder, premia):
    desk, (cover, claims) = Desk(folder, premia), simulate()
    cover.to_csv(desk.inbox / "exposures.csv", index=False, sep=";", decimal=",")
    claims.to_csv(desk.inbox / "claims.csv", index=False)
    for file in desk.inbox.iterdir():
        settle(file)
    return desk


@pytest.fixture(scope="module")
def priced(premia, tmp_path_factory):
    """Version 2 adds expenses to version 1."""
    desk = desk_with_book(tmp_path_factory.mktemp("tariff"), premia)
    run(desk)
    run(desk, EXPENSES)
    return desk


def assert_adds_up(told):
    assert_calculable(told["steps"])
    assert told["steps"][-1]["value"] == approx(told["premium"], rel=1e-9)


def test_the_office_premium_follows_its_formula(priced):
    loaded, office = (np.array(list(priced.premia_of(version).values())) for version in (1, 2))
    assert office == approx(np.maximum(300, (loaded + 40) / 0.8))
    assert 0.05 < (office == 300).mean() < 0.95
    parts = priced.json("diff", 1, 2)["premia"]["parts"]
    assert parts.pop("balance_and_settings") == approx(office.sum() - loaded.sum())
    assert parts == approx(dict.fromkeys(parts, 0), abs=1e-4)


def test_a_segments_own_mean_claim_is_not_rated_twice(priced):
    cover = simulate()[0].drop_duplicates("policy_id").set_index("policy_id")
    claim = pd.Series(priced.premia_of(1, "pure_premium * 1.0 / frequency"))[cover.index]
    is_taxi = cover["use/kind"] == "taxi"
    ratio = claim / (np.exp(cover.power / 10) * np.where(is_taxi, 1.5, 1))
    assert ratio[is_taxi].mean() / ratio[~is_taxi].mean() == approx(1, abs=0.1)
    assert np.log(ratio).std() < 0.08


@pytest.mark.parametrize("extreme", ["arg_min", "arg_max"])
def test_explain_shows_each_line_and_adds_up(priced, extreme):
    [(policy,)] = priced.sql(f"SELECT {extreme}(policy_id, premium) FROM current_premia")
    told = priced.json("explain", policy)
    assert_adds_up(told)
    [only] = told["tariff_lines"]
    for measure, name in (("frequency", "tariff"), ("severity", "severity_tariff")):
        own = [line["relativity"] for line in only["lines"] if line["measure"] == measure]
        assert prod(own) == approx(told[name]) != 1
    screen = priced("explain", policy).out
    assert all(words in screen for words in ("power by use/kind", "severity base", "fixed_expense"))


def test_the_export_alone_rates_every_policy(priced, tmp_path):
    priced("export", "tariff", "--output", tmp_path / "tariff.csv")
    with (tmp_path / "tariff.csv").open(encoding="utf-8") as file:
        lines = list(csv.DictReader(file))

    def matches(line, side, risk):
        value = risk.get(line[f"{side}factor"])
        if line[f"{side}low"]:
            return float(line[f"{side}low"]) <= value < float(line[f"{side}high"])
        return value is None or value == line[f"{side}category"].removeprefix("'")

    risks = simulate()[0].drop_duplicates(["power", "use/kind"]).to_dict("records")
    for measure, column in (("frequency", "tariff"), ("severity", "severity_tariff")):
        stored, own = priced.premia_of(2, column), [x for x in lines if x["measure"] == measure]
        for risk in risks:
            found = [x for x in own if matches(x, "", risk) and matches(x, "second_", risk)]
            assert prod(float(x["relativity"]) for x in found) == approx(stored[risk["policy_id"]])


def test_the_report_shows_every_table(priced, tmp_path):
    priced("report", "--output", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert {"power", "power by use/kind", "power, severity"} <= {*re.findall("<h3>(.*)</h3>", page)}
    assert page.index("under 1.5") < page.index("9.5 and over")


def test_a_refit_that_rounds_otherwise_reproduces(priced, monkeypatch):
    fit, rng = FrequencyTariff.fit, np.random.default_rng(0)

    def jittered(self, claims, exposure):
        return fit(self, claims, exposure * (1 + 1e-14 * rng.standard_normal(exposure.size)))

    monkeypatch.setattr(FrequencyTariff, "fit", jittered)
    found = reproduce(priced.workspace, 2)
    assert found["differences"] == []
    assert 0 < found["largest_difference"] < 1e-9


@pytest.mark.parametrize(
    "method",
    ["frequency", *(pytest.param(m, marks=pytest.mark.slow) for m in ("joint", "product"))],
)
def test_kappa_prices_and_is_explained_and_quoted(premia, tmp_path, method):
    desk = desk_with_book(tmp_path, premia)
    run(
        desk,
        f'method = "{method}"',
        MODEL.rpartition("\n")[0] + "\nstreams = 2" * (method == "joint"),
    )
    [(policy,)] = desk.sql("SELECT min(policy_id) FROM current_premia WHERE claim_count = 2")
    told = desk.json("explain", policy)
    assert told["basis"]["parameters"]["kappa"] > 0.5
    assert_adds_up(told)
    typed = ["--years", told["rated_exposure"] / told["tariff"], "--tariff", told["tariff"]]
    quoted = desk.json("quote", *typed, *(w for y in told["amounts"] for w in ("--amount", y)))
    assert_adds_up(quoted)
    for name in ("frequency", "frequency_low", "frequency_high", "relativity"):
        assert quoted[name] == approx(told[name])
    if method != "frequency":
        assert reproduce(desk.workspace, 1)["differences"] == []


def test_open_ended_cover_weighs_as_one_risk(desk):
    desk.write(
        "exposures.csv",
        "policy_id,risk_id,start_date,end_date,tariff",
        "A,car,2023-01-01,2023-12-31,1",
        "A,van,2023-01-01,2062-12-31,3",
        "B,car,2023-01-01,2023-12-31,1",
    )
    desk.write("claims.csv", "policy_id,accident_date,amount", "A,2023-12-20,100")
    fleet, single = full_book(desk.read()).policies.tariff
    assert fleet / single == approx(2.0, abs=0.02)
