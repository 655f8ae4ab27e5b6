import numpy as np
import pytest
from pytest import approx

from premia.tasks.executors import Runner
from premia.tasks.studies.backtest import hold_out

from books import Desk, small_book

pytestmark = pytest.mark.slow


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
    screen = desk("backtest").out
    assert "Gini" in screen and "Lift" in screen
    assert desk.sql("SELECT count(*) FROM versions") == [(0,)]


def test_nothing_of_the_last_period_reaches_the_fits(tmp_path):
    def training(name, last_year):
        desk = Desk(tmp_path / name)
        desk.configure(model='rating_factors = ["use"]\nsegment_by = "region"')
        past = [f"P{n},2022,u{n % 2},north,{1 + n % 3},{n % 2 + n % 5 // 4}" for n in range(60)]
        rows = [*past, *(f"P{n},2023,{last_year}" for n in range(60))]
        desk.write("exposures.csv", "policy_id,period,use,region,tariff,claim_count", *rows)
        desk.load()
        book = hold_out(desk.workspace, desk.settings, 1, Runner())[0].rated.full_book
        return book.segments, {name: v.tolist() for name, v in vars(book.policies).items()}

    assert training("a", "u0,north,1,0") == training("b", "u1,south,9,3")


def test_one_period_is_refused(desk):
    desk.write("exposures.csv", "policy_id,period,claim_count", "A,2023,1", "B,2023,0")
    assert "at least two periods" in desk("backtest", expect=3).err


def test_an_incomplete_last_period_is_named(desk):
    past = (f"P{n},2022,{n % 3}" for n in range(90))
    last = (f"P{n},2023,{n % 2}" for n in range(90))
    desk.write("exposures.csv", "policy_id,period,claim_count", *past, *last)
    assert "2023 is 50% of the earlier" in desk.json("backtest")["warnings"][0]
