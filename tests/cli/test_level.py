"""The level through the commands: explain, quote, ruin, show, diff and preview."""

import re
import shutil
from datetime import date
from math import prod

import numpy as np
import pytest
from pytest import approx

from premia.sql.ledger.rate_books import rate_book_of
from premia.sql.ledger.versions import find
from premia.tasks.publish.version import write_version

from books import Desk, settle
from calculator import assert_calculable
from quick_pricing import quickly
from realbook import Effects, simulate

TRENDS = "frequency_trend = -0.02\nseverity_trend = {}"
CAPS = "loading = 0.2\nmax_relativity = 1.2\nmin_relativity = 0.95"


def configure(desk, pricing="", model="", **sections):
    pricing, model = f"limit = 50_000\n{pricing}", f'rating_factors = ["age"]\n{model}'
    desk.configure(pricing=pricing, model=model, **sections)


def run(desk, valuation_date=None):
    """A published version, without Prefect, the bootstrap or the fits that price nothing."""
    with quickly():
        tables = desk.tables(valuation_date)
    with desk.workspace.writer():
        return write_version(desk.workspace, tables, [])


def deliver(desk, **tables):
    for name, table in tables.items():
        table.to_parquet(desk.inbox / f"{name}.parquet", index=False)
        settle(desk.inbox / f"{name}.parquet")


@pytest.fixture(scope="module")
def book():
    return simulate(Effects(), 5, 4000)


@pytest.fixture(scope="module")
def past(premia, book, tmp_path_factory):
    """Version 1 prices the past, by the joint method."""
    desk = Desk(tmp_path_factory.mktemp("past"), premia)
    cover = book.cover.assign(
        age=np.where(book.cover.driver_age < 30, "young", "older"),
        engine=np.where(book.cover.power < 90, "small", "large"),
    )
    deliver(desk, exposures=cover, claims=book.latest())
    configure(desk, pricing='method = "joint"', projection="enabled = false")
    run(desk)
    return desk


def copy_of(desk, folder):
    shutil.copytree(desk.folder, folder, dirs_exist_ok=True)
    return Desk(folder, desk.premia)


@pytest.fixture(scope="module")
def ahead(past, tmp_path_factory):
    """Version 2 is projected. Version 3 differs only by its severity trend."""
    desk = copy_of(past, tmp_path_factory.mktemp("ahead"))
    for trend in (0.05, 0.08):
        configure(desk, projection=TRENDS.format(trend))
        run(desk)
    return desk


def assert_adds_up(told):
    assert_calculable(told["steps"])
    f, projection = told["factors"], told["projection"]
    product = f["level"] * f["tariff"] * (f["severity"] or 1) * f["experience"]
    if told["premium"] is None:
        assert product == approx(told["frequency"])
    else:
        assert product * (1 + f["loading"]) * f["rebalance"] == approx(told["premium"])
    level = projection["level"]
    assert level["past"] * prod(s["factor"] for s in projection["steps"]) == approx(f["level"])
    assert level["low"] < f["level"] < level["high"]


@pytest.mark.parametrize(
    "method",
    ["frequency", *(pytest.param(m, marks=pytest.mark.slow) for m in ("joint", "product"))],
)
def test_explain_and_quote_add_up_with_caps_and_segments(past, tmp_path, method):
    desk = copy_of(past, tmp_path)
    model = 'segment_by = "engine"\nmin_segment_claims = 100' * (method == "frequency")
    configure(desk, pricing=f'method = "{method}"\n{CAPS}', model=model)
    run(desk)
    [(policy,)] = desk.sql("SELECT arg_max(policy_id, uncapped_relativity) FROM current_premia")
    told = desk.json("explain", policy)
    assert_adds_up(told)
    assert told["premium"] == desk.premia_of(2)[policy]
    assert (told["projection"]["segment"] == "all") == (not model)
    rated = sum(c["earned"] * c["tariff"] * c["calendar_factor"] for c in told["cover"])
    assert rated == approx(told["rated_exposure"])
    with desk.workspace.read() as warehouse:
        rates, grid = rate_book_of(warehouse, find(warehouse, 2)), np.linspace(0, 20, 81)
    years = np.interp(told["rated_exposure"] / told["tariff"], rates.calendar_years(grid), grid)
    typed = ["--years", years, "--tariff", told["tariff"], "--segment", told["segment"]]
    quoted = desk.json("quote", *typed, *(w for y in told["amounts"] for w in ("--amount", y)))
    assert_adds_up(quoted)
    for name in ("frequency", "frequency_low", "frequency_high"):
        assert quoted[name] == approx(told[name])
    for name in ("premium", "pure_premium"):  # without factors, a quote has the mean claim
        assert quoted[name] * told["factors"]["severity"] == approx(told[name])
    assert "calendar factor" in quoted["notes"][0]
    assert "reported" in desk("explain", policy).out


def test_counts_alone_have_a_level_of_frequency_and_name_their_boundary(desk):
    rows = [
        f"P{n},{year},{int((n + year) % 10 == 0)}" for n in range(300) for year in range(2019, 2024)
    ]
    desk.write("exposures.csv", "policy_id,period,claim_count", *rows)
    for trend in (0.0, 0.1):
        desk.configure(projection=f"frequency_trend = {trend}\nseverity_trend = 0.3")
        run(desk)
    told = desk.json("explain", "P1")
    assert_adds_up(told)
    assert told["basis"]["parameters"]["beta"] > 1e6
    assert desk.json("history")["versions"][1]["level_factor"] == told["projection"]["factor"]
    assert desk.json("quote", "--version", 1)["factors"]["level"] == approx(0.1, rel=1e-3)
    for call in (["explain", "P1"], ["quote", "--years", 2, "--verbose"], ["show"], ["diff", 1, 2]):
        screen = desk(*call).out
        assert "Poisson counts" in screen
        assert not re.search(r"e\+\d\d|\d{8}(?!\d*\.?\d*e-)\s|(,\d{3}){2}", screen), screen


def test_show_gives_the_level_that_is_stored(ahead):
    projection = ahead.json("show", 2)["projection"]
    stored = ahead.sql("SELECT step, factor FROM level_history WHERE version = 2")
    assert [(step["step"], step["factor"]) for step in projection["steps"]] == stored
    assert ahead.sql("SELECT low, high FROM levels WHERE version = 2") == [
        (approx(projection["low"]), approx(projection["high"]))
    ]
    assert projection["level"]["priced"] == approx(ahead.json("quote", "--version", 2)["premium"])
    assert "severity +5.0% as stated" in ahead("show", 2).out
    assert ahead.json("show", 1)["projection"] is None


def test_the_past_average_is_the_data_s_where_policies_with_claims_left_early(desk):
    """One policy in ten has a tenth of a year, and five times the frequency."""
    rng = np.random.default_rng(0)
    years = np.where(np.arange(6000) % 10, 1.0, 0.1)
    counts = rng.poisson(rng.gamma(0.7, 0.4, years.size) * np.where(years < 1, 0.5, 1.0))
    rows = (f"P{n},2023,{t},{c}" for n, (t, c) in enumerate(zip(years, counts, strict=True)))
    desk.write("exposures.csv", "policy_id,period,exposure,claim_count", *rows)
    desk.configure(pricing="mean_claim = 1000")
    run(desk)
    level, average = desk.json("quote")["projection"]["level"], 1000 * counts.sum() / years.sum()
    assert level["observed"] == approx(average)
    assert level["past"] > 1.01 * average
    screen = desk("explain", "P1").out
    assert float(re.search(r"past average +([\d.]+)", screen)[1]) == approx(average)
    step = re.search(r"newcomer against the book +([\d.]+)", screen)[1]
    assert float(step) == approx(level["priced"] / average, abs=1e-6)


def test_ruin_meets_the_claims_of_the_year_priced(ahead):
    ruin, quoted = ahead.json("ruin", "--paths", 2, "--policies", 10), ahead.json("quote")
    assert ruin["yearly_premium"] == approx(10 * quoted["pure_premium"])
    assert ruin["mean_claim"] == approx(quoted["pure_premium"] / quoted["frequency"])


def test_a_new_trend_moves_the_level_alone(ahead):
    parts = ahead.json("diff", 2, 3)["premia"]["parts"]
    change = sum(ahead.premia_of(3).values()) - sum(ahead.premia_of(2).values())
    assert change > 0
    assert parts == approx(dict.fromkeys(parts, 0) | {"level": change}, abs=0.01)


@pytest.mark.parametrize("pair", [(1, 2), (2, 1)])
def test_a_projection_and_a_method_are_no_claims_experience(ahead, pair):
    premia = ahead.json("diff", *pair)["premia"]
    parts, levels = premia["parts"], [ahead.json("quote", "--version", v)["premium"] for v in pair]
    assert parts["level"] == approx(premia["total_before"] * (levels[1] / levels[0] - 1))
    assert (parts["experience"], parts["balance_and_settings"]) == approx((0, 0), abs=0.01)
    assert "severity trend" in ahead("diff", *pair).out


def test_a_diff_names_a_change_of_model(ahead):
    change = {"segment": "all", "name": "method", "before": "joint", "after": "frequency"}
    assert change in ahead.json("diff", 1, 2)["bases"]
    assert ahead.json("diff", 2, 3)["bases"] == []


def test_the_credibility_shown_is_the_weight_of_the_own_claims(ahead):
    """Without claims, 1 − Z of the prior mean is left, given what is known of the streams."""
    call = "quote", "--years", 5, "--version", 2
    screen = ahead(*call, "--verbose").out
    shown = float(re.search(r"Z = t/\(beta \+ t\) = ([\d.]+)%", screen)[1]) / 100
    quoted = ahead.json(*call)
    prior = {"alpha2": 0, "p": 1} | quoted["basis"]["parameters"]
    own, newcomer = (
        prior["alpha1"] + active * prior["alpha2"]
        for active in (quoted["p_active"], 1 - prior["p"])
    )
    assert quoted["relativity"] == approx((1 - shown) * own / newcomer, abs=5e-4)


def test_claims_that_double_for_everybody_are_level_and_not_experience(desk):
    rng = np.random.default_rng(2)
    risks = rng.gamma(1.0, 0.2, 3000)
    rows = [
        f"P{n},{year},{count}"
        for year, rate in {2020: 1, 2021: 1, 2022: 1, 2023: 2}.items()
        for n, count in enumerate(rng.poisson(rate * risks))
    ]
    desk.write("exposures.csv", "policy_id,period,claim_count", *rows)
    desk.configure(projection='lasting_from = "2023"')
    run(desk)
    desk.configure()
    run(desk, date(2022, 12, 31))
    premia = desk.json("diff", 2, 1)["premia"]
    shares = {name: part / premia["total_before"] for name, part in premia["parts"].items()}
    assert shares["level"] > 0.5
    assert (shares["experience"], shares["parameters"]) == approx((0, 0), abs=0.02)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_preview_is_the_run_that_would_follow_and_stores_nothing(past, ahead, tmp_path):
    desk = copy_of(past, tmp_path)
    configure(desk, projection=TRENDS.format(0.05))
    desk.write("claims_new.csv", "policy_id,accident_date,amount", "P0000001,2020-01-02,900")
    before = contents(desk.folder)
    preview = desk.json("preview")
    assert contents(desk.folder) == before
    was, now = (np.mean(list(ahead.premia_of(version).values())) for version in (1, 2))
    assert (preview["premia"]["mean"], preview["premia"]["change"]) == approx((now, now / was - 1))
    assert preview["gates"] == ahead.json("show", 2)["gates"]
    assert preview["reread"] == []
    assert (preview["not_reread"], preview["not_loaded"]) == ([], ["claims_new.csv"])


@pytest.mark.slow
def test_a_preview_names_a_file_that_it_cannot_read_again(desk, book):
    deliver(desk, exposures=book.cover, claims=book.latest())
    desk.load()
    (desk.inbox / "claims.parquet").unlink()
    desk.configure(claims='columns = { report_date = "" }')
    screen = desk("preview").out
    assert re.search(r"gone or changed.*claims\.parquet", screen, re.DOTALL)
    assert "with none in force" in screen
