"""The public portfolios, each with its own premia.toml, against their best known figures."""

import pytest
from pytest import approx

from books import Desk
from portfolios import portfolio

pytestmark = pytest.mark.slow

# Policies priced, claims kept, and the log-likelihoods to reach.
KNOWN = {
    "freMTPL": (
        413_169,
        16_181,
        {"policy_counts": -68_187.235, "sizes": -134_122.955, "policy_joint": -202_296.745},
    ),
    "freMTPL2": (678_013, 26_639 - 195, {"policy_counts": -145_943.008}),
    "fremotor1": (32_117, 4_202 - 176, {}),
    "fremotor2": (64_802, 0, {}),
    "pg16": (11_948, 4_568 - 599, {}),
    "seatbelts": (0, 0, {"portfolio_counts": -514.604}),
    "ausautoBI": (0, 22_036, {"sizes": -249_720.237}),
}


@pytest.fixture
def desk_of(premia, tmp_path):
    def desk_of(name):
        desk = Desk(tmp_path, premia)
        desk.config = portfolio(name) / "premia.toml"
        return desk

    return desk_of


@pytest.mark.parametrize("name", KNOWN)
def test_a_portfolio_is_published(desk_of, name):
    desk, (policies, claims, maxima) = desk_of(name), KNOWN[name]
    result = desk.json("run")
    assert desk.sql("SELECT count(*) FROM current_premia") == [(policies,)]
    assert sum(row["kept"] for row in result["deliveries"] if row["kind"] == "claims") == claims
    reached = dict(desk.sql("SELECT fit, loglik FROM fit_history"))
    assert {fit: reached[fit] for fit in maxima} == approx(maxima, abs=0.01)
    if name == "fremotor1":
        quarters = [row["claim_count"] for row in desk.json("show")["periods"]]
        assert quarters == [533, 583, 483, 475, 461, 476, 507, 508]
    if name == "pg16":
        assert desk.sql("SELECT max(p_active) FROM current_premia") == [(0,)]
    if name == "seatbelts":
        assert any("trend, season, autocorrelation" in line for line in result["warnings"])


def test_lgpif_needs_its_limit(desk_of, tmp_path):
    desk = desk_of("lgpif")
    assert desk.json("run")["status"] == "published"
    folder, text = desk.config.parent, desk.config.read_text()
    desk.config = tmp_path / "unlimited.toml"
    text = text.replace('files = ["', f'files = ["{folder}/')
    desk.config.write_text(text.replace("limit = 1_000_000", 'method = "product"'))
    assert "pricing.limit" in desk.json("run", expect=4)["reasons"][0]


def test_a_spreadsheet_of_claims_loads(desk_of):
    [delivery] = desk_of("anu").json("ingest")["deliveries"]
    fates = ("kept", "filtered", "superseded", "nil", "quarantined")
    assert delivery["rows_read"] == sum(delivery[fate] for fate in fates) == 318


def test_two_streams_win_the_backtest_of_fremotor2(desk_of):
    models = desk_of("fremotor2").json("backtest")["models"]
    deviance = {name: scores["poisson_deviance"] for name, scores in models.items()}
    assert deviance["flat"] == approx(0.64322, abs=1e-5)
    assert deviance["two_stream"] <= 0.4857
    assert deviance["two_stream"] < min(deviance["one_stream"], deviance["buhlmann_straub"])
