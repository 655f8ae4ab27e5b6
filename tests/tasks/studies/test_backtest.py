from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.cli.studies import backtest_screen
from premia.core.errors import DataError, SettingsError
from premia.core.periods import Period
from premia.core.projection.experience import ClaimHistory
from premia.core.settings import Settings
from premia.core.studies.backtest import deciles, shares_so_far
from premia.sql.storage import clock
from premia.tasks.executors import Runner
from premia.tasks.studies.backtest import score
from premia.tasks.studies.holdout import hold_out

import level
from books import Desk, small_book
from realbook import LIMIT, simulate
from whole_book import full_book

pytestmark = pytest.mark.slow


PRICING = {"limit": LIMIT}
EVE = pd.Timestamp("2022-12-31")


@pytest.fixture(autouse=True)
def later_day(monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: datetime(2026, 1, 20))


def settings_of(**sections):
    return Settings.model_validate({"model": {"replicates": 19}} | sections)


def test_scores_agree_with_a_count_by_hand(desk):
    desk.deliver(small_book(policies=5000, quarters=6, turnover=0))
    result = desk.json("backtest")
    counts = "SELECT count(*) FROM claim_rows WHERE first_day >= '2023-04-01' GROUP BY policy_id"
    n = np.array(desk.sql(counts)).ravel()
    [(past,)] = desk.sql("SELECT count(*) FROM claim_rows WHERE first_day < '2023-04-01'")
    e = past / 5000 / 5
    deviance = 2 * ((n * np.log(n / e)).sum() - n.sum() + 5000 * e) / 5000
    assert (result["period"], result["policies"], result["claims"]) == ("2023Q2", 5000, n.sum())
    assert result["models"]["flat"]["poisson_deviance"] == approx(deviance)
    assert result["models"]["flat"]["actual_over_expected"] == approx(n.sum() / (5000 * e))
    assert list(result["methods"]) == ["flat", "frequency", "product", "joint"]
    assert len(result["differences"]) == 10
    assert all(row["low"] <= row["difference"] <= row["high"] for row in result["differences"])
    priced, better = result["models"]["priced"], result["better_than_frequency"]
    assert priced["cost"] == approx(result["methods"][priced["method"]])
    assert sum(row["claims"] for row in priced["lift"]) == n.sum()
    assert all(
        result["methods"][m]["rmse"] < result["methods"]["frequency"]["rmse"] for m in better
    )
    assert "Lift" in desk("backtest", "--verbose").out
    assert desk.sql("SELECT count(*) FROM versions") == [(0,)]


def test_nothing_of_the_last_period_reaches_the_fits(tmp_path):
    def training(name, last_year):
        desk = Desk(tmp_path / name)
        desk.configure(model='rating_factors = ["use"]\nsegment_by = "region"')
        past = [f"P{n},2022,u{n % 2},north,{1 + n % 3},{n % 2 + n % 5 // 4}" for n in range(60)]
        rows = [*past, *(f"P{n},2023,{last_year}" for n in range(60))]
        desk.write("exposures.csv", "policy_id,period,use,region,tariff,claim_count", *rows)
        desk.load()
        book = full_book(hold_out(desk.workspace, desk.settings, 1, Runner())[0].rated)
        return book.segments, {name: v.tolist() for name, v in vars(book.policies).items()}

    assert training("a", "u0,north,1,0") == training("b", "u1,south,9,3")


def test_one_period_of_two_policies_is_refused(desk):
    desk.write("exposures.csv", "policy_id,period,claim_count", "A,2023,1", "B,2023,0")
    assert "at least two periods" in desk("backtest", expect=3).err


def test_an_incomplete_last_period_is_named(desk):
    past = (f"P{n},2022,{n % 3}" for n in range(90))
    last = (f"P{n},2023,{n % 2}" for n in range(90))
    desk.write("exposures.csv", "policy_id,period,claim_count", *past, *last)
    assert "2023 is 50% of the earlier" in desk.json("backtest")["warnings"][0]


def backtest(workspace, settings, periods):
    return score(*hold_out(workspace, settings, periods, Runner()))


def loaded(folder, book):
    tables, reading = level.as_movements(book)
    return level.load(folder, tables, **reading)


@pytest.fixture(scope="module")
def book():
    return simulate(seed=7, policies=12_000, valuation="2023Q4")


@pytest.fixture(scope="module")
def workspace(book, tmp_path_factory):
    return loaded(tmp_path_factory.mktemp("movements"), book)


def test_priced_is_what_a_run_on_the_eve_charged(book, workspace):
    pricing = PRICING | {"max_relativity": 1.3}
    result = backtest(workspace, settings_of(pricing=pricing | {"loading": 0.5}), 4)
    priced, lift = result["models"]["priced"], pd.DataFrame(result["models"]["priced"]["lift"])
    charged = level.price(workspace, EVE.date(), pricing=pricing).premia.premium
    cover = book.cover[book.cover.end_date > EVE]
    first, last = cover.start_date.clip(lower=EVE), cover.end_date.clip(upper=book.valuation)
    years = ((last - first).dt.days / 365).groupby(cover.policy_id).sum()
    assert (result["period"], result["policies"]) == ("2023Q1 to 2023Q4", years.size)
    assert lift.rate @ lift.exposure == approx(years @ charged[years.index], rel=0.003)

    claims = book.latest().query("accident_date > @EVE and amount > 0")
    assert (lift.claims.sum(), lift.cost.sum()) == approx((len(claims), claims.amount.sum()))
    assert lift.rate.is_monotonic_increasing
    assert priced["actual_over_expected"] == approx(1, abs=3 / len(claims) ** 0.5)
    shares = pd.DataFrame(result["periods"])
    known = claims.groupby(claims.accident_date.dt.quarter).size().iloc[-1]
    assert shares.count_share.iloc[-1] == approx(
        known / book.quarter_truth["count"].iloc[-1], abs=0.1
    )
    assert shares.cost_share.iloc[-1] < 0.85


def test_a_run_that_is_not_projected_meets_the_same_claims_and_is_too_cheap(workspace):
    projected, past = (
        backtest(workspace, settings_of(pricing=PRICING, projection={"enabled": enabled}), 4)
        for enabled in (True, False)
    )
    assert (past["periods"], past["claims"]) == (projected["periods"], projected["claims"])
    ratios = [own["models"]["priced"]["cost"]["actual_over_expected"] for own in (projected, past)]
    assert ratios[1] > 1.05 * ratios[0]  # realbook has late claims and 6% inflation


def test_nothing_recorded_later_reaches_the_run(book, workspace, tmp_path):
    def known(workspace, later_prices):
        index = {"2019": 1, "2020": 1, "2021": 1, "2022": 1.1, "2023": later_prices}
        version, holdout = hold_out(
            workspace, settings_of(pricing=PRICING | {"index": index}), 4, Runner()
        )
        [level], policies = version.fitted.projections.values(), full_book(version.rated).policies
        arrays = policies.rated_exposure, policies.claim_count, holdout.credible
        return level.factor, level.past_severity, *(values.tolist() for values in arrays)

    ledger = book.ledger[(book.ledger.report_date <= EVE) | (book.ledger.claim_id.str[-1] < "5")]
    ledger = ledger.assign(amount=ledger.amount * np.where(ledger.transaction_date > EVE, 3, 1))
    assert known(workspace, 1.2) == known(loaded(tmp_path, replace(book, ledger=ledger)), 9)


def test_a_method_that_wins_is_named(tmp_path, capsys):
    rng, keys = (
        np.random.default_rng(2),
        pd.MultiIndex.from_product([range(600), range(2021, 2025)]),
    )
    cover = keys.to_frame(index=False, name=["policy_id", "period"])
    claims = cover.loc[cover.index.repeat(rng.poisson(2, len(cover)))]
    own_size = rng.choice([100, 3000], 600)
    claims = claims.assign(amount=rng.exponential(own_size[claims.policy_id]))
    workspace = level.load(tmp_path, {"exposures": cover, "claims": claims})
    result = backtest(workspace, settings_of(pricing=PRICING), 1)
    backtest_screen(result)
    assert "product" in result["better_than_frequency"]
    assert "the method product beats frequency" in capsys.readouterr().out


def test_stated_development_and_tail_say_how_much_cost_should_stand():
    stated = settings_of(projection={"development": [2, 1.25], "tail": 1.25}).projection
    quarters = tuple(map(Period.parse, ["2025Q2", "2025Q3", "2025Q4"]))
    end = quarters[-1].number + 1.0
    counts, cost = shares_so_far(ClaimHistory.empty(end), quarters, end, None, stated)
    assert (counts, cost) == (approx([1, 1, 1]), approx([0.8, 0.64, 0.4]))


def test_deciles_follow_exposure_and_keep_equal_rates_together():
    rates, exposure = np.array([3.0, 1, 2, 1]), np.array([1.8, 2, 3.2, 3])
    assert deciles(rates, exposure).tolist() == [10, 3, 7, 3]


@pytest.mark.parametrize(("periods", "error"), [(0, SettingsError), (20, DataError)])
def test_too_few_or_too_many_periods_are_refused(workspace, periods, error):
    with pytest.raises(error, match="--periods"):
        hold_out(workspace, settings_of(), periods, Runner())
