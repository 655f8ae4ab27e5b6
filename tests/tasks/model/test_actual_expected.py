"""Actual over expected by category, against sums made with pandas."""

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk, plain_book
from pytest import approx

from premia import flows
from premia.core.errors import SettingsError

LIMIT = 4000
RISKIER = {"use": "taxi", "region": "south", "channel": "broker"}
MODEL = 'rating_factors = ["use"]\nsegment_by = "region"'
BY = 'by = ["channel", "density", "use"]'


def book(seed, size=1500):
    """Two years, in which brokers bring more claims. Only the second says what was charged."""
    rng = np.random.default_rng(seed)
    policies = pd.DataFrame(
        {
            "policy_id": [f"P{n}" for n in range(size)],
            "use": rng.choice(["home", "taxi"], size),
            "region": rng.choice(["north", "south", "isle"], size, p=[0.48, 0.48, 0.04]),
            "density": rng.integers(1, 5000, size),
        }
    )
    cover = policies.merge(pd.DataFrame({"period": [2022, 2023]}), how="cross")
    cover["channel"] = rng.choice(["broker", "web", None], len(cover))
    cover["exposure"] = rng.uniform(0.5, 1, len(cover)).round(2)
    cover["charged_premium"] = np.where(cover.period == 2023, 900.0, np.nan)
    rate = 0.3 * np.prod([1 + (cover[c] == v) for c, v in RISKIER.items()], axis=0)
    claims = cover.loc[cover.index.repeat(rng.poisson(rate * cover.exposure))]
    size_of = np.where(claims.use == "taxi", 2000, 1000) * np.where(claims.period == 2023, 1.3, 1)
    return cover, claims.assign(amount=(1 + rng.exponential(size_of)).round(2))


def priced(folder, cover, claims, **sections):
    desk = PricingDesk(folder)
    desk.configure(model=MODEL, pricing=f"limit = {LIMIT}", **sections)
    desk.send("exposures", cover)
    desk.send("claims", claims[["policy_id", "period", "amount"]])
    return desk, desk.run()


def table_of(version):
    return pd.DataFrame(version.review.actual_expected).set_index(["factor", "category"])


@pytest.mark.parametrize("seed", [1, 2])
def test_each_category_agrees_with_sums_by_hand(tmp_path, seed):
    cover, claims = book(seed)
    _, version = priced(tmp_path, cover, claims, report=BY, projection="enabled = false")
    found, rating = table_of(version), version.rated.years.rating
    code = {name: at for at, name in enumerate(["home", "taxi"])}
    claims = claims.assign(cost=claims.amount.clip(upper=LIMIT), one=1)
    cover = cover.join(claims.groupby(level=0)[["one", "cost"]].sum()).fillna({"one": 0, "cost": 0})
    severity = rating.severity[cover.use.map(code)]
    by_period = cover.assign(weight=cover.one * severity).groupby("period")[["cost", "weight"]]
    mean_claim = by_period.transform("sum").eval("cost / weight")
    cover["for_one"] = cover.exposure * rating.frequency[cover.use.map(code)]
    cover["for_cost"] = cover.for_one * severity * mean_claim
    for actual in ("one", "cost"):
        years = cover[f"for_{actual}"]
        own = cover.groupby("region")[[actual, years.name]].transform("sum")
        # The isle is too thin for a level of its own.
        rate = (own[actual] / own[years.name]).mask(
            cover.region == "isle", cover[actual].sum() / years.sum()
        )
        cover[f"expected_{actual}"] = years * rate
    cover["earned"] = cover.exposure * cover.charged_premium
    cover["charged_cost"] = cover.cost * cover.earned.notna()
    for factor in ("use", "region", "channel"):
        sums = cover.groupby(cover[factor].fillna("(blank)")).sum(numeric_only=True)
        rows = found.loc[factor].loc[sums.index]
        assert len(rows) == len(found.loc[factor])
        assert rows.exposure.values == approx(sums.exposure.values)
        assert rows.claims.values == approx(sums.one.values)
        assert rows.claims_ratio.values == approx((sums.one / sums.expected_one).values)
        assert rows.cost_ratio.values == approx((sums.cost / sums.expected_cost).values)
        assert rows.loss_ratio.values == approx((sums.charged_cost / sums.earned).values)
    assert found.claims_ratio["channel", "broker"] == approx(1.5, abs=0.12)
    assert len(found.loc["density"]) == 8 and found.loc["density"].claims.sum() == len(claims)


def test_watching_a_column_moves_no_premium_and_shards_move_no_figure(tmp_path, monkeypatch):
    cover, claims = book(3)
    desk, before = priced(tmp_path, cover, claims)
    premia = before.prices.premia["premium"]
    desk.configure(model=MODEL, pricing=f"limit = {LIMIT}", report=BY)
    watched = desk.run()
    assert (watched.prices.premia["premium"] == premia).all()
    assert "channel" in table_of(watched).index and "channel" not in table_of(before).index
    desk.put_in_force(watched)
    exported = flows.export("actual-expected", workspace=desk.workspace.folder)
    assert exported.cost_ratio.tolist() == table_of(watched).cost_ratio.tolist()
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "400")
    assert desk.run().review.actual_expected == watched.review.actual_expected


def test_claims_that_leave_the_bonus_malus_still_count(tmp_path):
    cover, claims = book(5)
    desk, every = priced(tmp_path, cover, claims)
    desk.configure(model=f"{MODEL}\nexperience_years = 1", pricing=f"limit = {LIMIT}")
    assert desk.run().review.actual_expected == every.review.actual_expected


def test_the_loss_ratio_is_that_of_the_ultimate_cost(tmp_path):
    cover, claims = plain_book(quarters=12, policies=100, by_year=True)
    desk = PricingDesk(tmp_path)
    desk.configure(projection="tail = 1.25")
    desk.send("exposures", cover.assign(charged_premium=500))
    desk.send("claims", claims)
    [whole] = desk.run().review.actual_expected
    assert whole["earned_premium"] == approx(500 * 300, rel=0.002)
    assert whole["loss_ratio"] == approx(1.25 * claims.amount.sum() / whole["earned_premium"])


def test_a_file_without_the_column_counts_as_blank(tmp_path):
    cover, claims = book(4, size=300)
    desk, version = priced(tmp_path, cover, claims, report='by = ["chanel"]')
    assert table_of(version).loc["chanel"].index.tolist() == ["(blank)"]
    [(warnings,)] = desk.sql("SELECT warnings FROM deliveries WHERE kind = 'exposures'")
    assert 'Did you mean "channel"? report.by names it' in " ".join(warnings)


def test_a_column_of_ids_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="a column of ids"):
        priced(tmp_path, *book(4, size=20), report='by = ["Policy ID"]')
