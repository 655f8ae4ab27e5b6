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
# ausautoBI has only settled claims, so its young ones are small.
HELD = {"freMTPL2": ["missing_amounts"], "ausautoBI": ["trend"]}


@pytest.fixture
def desk_of(premia, tmp_path):
    def desk_of(name):
        desk = Desk(tmp_path, premia)
        desk.config = portfolio(name) / "premia.toml"
        return desk

    return desk_of


def with_settings(desk, old, new):
    folder, text = desk.config.parent, desk.config.read_text()
    desk.config = desk.folder / "changed.toml"
    desk.config.write_text(text.replace('files = ["', f'files = ["{folder}/').replace(old, new))


@pytest.mark.parametrize("name", KNOWN)
def test_a_portfolio_is_published_or_held_for_a_true_reason(desk_of, name):
    desk, (policies, claims, maxima) = desk_of(name), KNOWN[name]
    if name == "pg16":
        with_settings(desk, "[exposures]", '[exposures]\noverlaps = "add"')
    result = desk.json("run", expect=4 if name in HELD else 0)
    held = desk.sql("SELECT gate FROM gate_results WHERE NOT passed ORDER BY gate")
    assert [gate for (gate,) in held] == HELD.get(name, [])
    assert desk.sql("SELECT count(*) FROM premia") == [(policies,)]
    assert sum(row["kept"] for row in result["deliveries"] if row["kind"] == "claims") == claims
    reached = dict(desk.sql("SELECT fit, loglik FROM fit_history"))
    assert {fit: reached[fit] for fit in maxima} == approx(maxima, abs=0.01)
    if name == "fremotor1":
        quarters = [row["claim_count"] for row in desk.json("show", 1)["periods"]]
        assert quarters == [533, 583, 483, 475, 461, 476, 507, 508]
    if name == "freMTPL2":
        assert "9,658 of 36,102 claims have no amount" in result["reasons"][0]
        assert max(desk.premia_of(1, "relativity").values()) < 25
    if name == "pg16":
        assert desk.sql("SELECT max(p_active) FROM premia") == [(0,)]
    if name == "seatbelts":
        assert any("trend, season, autocorrelation" in line for line in result["warnings"])


def test_lgpif_needs_its_limit(desk_of):
    desk = desk_of("lgpif")
    assert desk.json("run")["status"] == "published"
    with_settings(desk, "limit = 1_000_000", 'method = "product"')
    assert "pricing.limit" in desk.json("run", expect=4)["reasons"][0]


def test_a_spreadsheet_of_claims_loads(desk_of):
    [delivery] = desk_of("anu").json("ingest")["deliveries"]
    fates = ("kept", "filtered", "superseded", "nil", "quarantined")
    assert delivery["rows_read"] == sum(delivery[fate] for fate in fates) == 318


def test_the_premium_as_priced_wins_the_backtest_of_fremotor2(desk_of):
    models = desk_of("fremotor2").json("backtest")["models"]
    deviance = {name: scores["poisson_deviance"] for name, scores in models.items()}
    assert deviance["priced"] <= 0.4793 < deviance["buhlmann_straub"] < deviance["tariff"]
