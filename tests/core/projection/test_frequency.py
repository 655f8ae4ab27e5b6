from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from premia.core.projection.line import Rates, fit_line

from model_samples import PAPER
from portfolios import portfolio

SEASON = np.array([1.03, 0.95, 0.94, 1.08])


def drawn(build, last=(), seed=0, quarters=28, mean=2000):
    """A seasonal book whose `last` quarters have these multiples of the usual claims."""
    expected = mean * np.resize(SEASON, quarters)
    expected[quarters - len(last) :] *= last
    return build.counts(np.random.default_rng(seed).poisson(expected))


def left_out(projection):
    return {str(row.period): row.left_out for row in projection.periods if row.left_out}


def test_trend_and_season_are_carried_into_the_year_priced(build):
    expected = 20_000 * np.resize(SEASON, 32) * 0.95 ** (np.arange(32) / 4)
    result = build.project(build.counts(np.random.default_rng(1).poisson(expected[:28])))
    assert build.ahead(result) == pytest.approx(expected[28:], rel=0.01)
    trend = result.trends["frequency_trend"]
    assert trend.fitted
    assert abs(trend.estimate + 0.05) < 3 * trend.std_error < 0.01


def test_the_standard_error_of_a_slope_is_that_of_its_estimates():
    rng, years = np.random.default_rng(2), np.arange(20) / 4
    errors = []
    for _ in range(40):
        walk = rng.normal(0, 0.01, 20).cumsum()
        rates = np.exp(0.06 * years + walk + rng.normal(0, 0.03, 20))
        line = fit_line(Rates(years, np.full(20, -1), rates, np.full(20, 0.02**2)), years >= 0)
        errors.append((line.slope - 0.06) / line.slope_error)
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.4


def test_a_slope_that_is_noise_is_shrunk(build):
    claims = np.array([18, 22, 17, 25, 21, 26, 23, 27])
    assert np.polyfit(np.arange(8) / 4, np.log(claims), 1)[0] > 0.19
    assert 0 < build.project(build.counts(claims)).trends["frequency_trend"].estimate < 0.04


def test_quiet_books_show_no_outbreak(build):
    results = [build.project(drawn(build, seed=seed)) for seed in range(10)]
    assert not any(result.newest_outbreak or result.warnings for result in results)
    assert np.mean([build.ahead(result) for result in results]) == pytest.approx(2000, rel=0.005)


@pytest.mark.parametrize("quarters", [12, 28], ids=["as an outlier", "by the mixture"])
def test_an_outbreak_is_priced_at_its_long_run_rate(build, quarters):
    book = drawn(build, [2, 1, 1], quarters=quarters)
    loaded, ignored = build.project(book), build.project(book, outbreaks="ignore")
    active = [row.period for row in loaded.periods if row.p_active > 0.95]
    assert active == [book.periods[-3]]
    assert loaded.newest_outbreak is None
    assert build.steps(loaded)["outbreak load"] == pytest.approx(1 + 1 / quarters, abs=0.008)
    assert build.ahead(ignored).mean() == pytest.approx(2000, rel=0.02)
    assert "outbreak load" not in build.steps(ignored)


def test_a_lockdown_is_left_out_and_named(build):
    result = build.project(drawn(build, [0.5, 0.7, 0.8] + [1] * 8))
    assert left_out(result) == dict.fromkeys(["2023Q2", "2023Q3", "2023Q4"], "low")
    assert "2023Q2, 2023Q3, 2023Q4" in result.warnings[0]
    assert build.ahead(result).mean() == pytest.approx(2000, rel=0.015)
    row = result.periods[17]
    assert row.expected_count == pytest.approx(1900, abs=row.expected_error)


@pytest.mark.parametrize("length", [1, 3])
def test_an_outbreak_in_the_newest_period_shows_both_prices(build, length):
    book = drawn(build, [1.3] * length)
    passing = build.project(book)
    outbreak = passing.newest_outbreak
    assert (outbreak.since, outbreak.period) == (book.periods[-length], book.periods[-1])
    assert build.ahead(passing).mean() == pytest.approx(2000 * (1 + 0.3 * length / 28), rel=0.015)

    lasting = build.project(book, lasting_from=str(outbreak.since))
    assert lasting.factor == outbreak.lasting_factor
    assert build.ahead(lasting).mean() == pytest.approx(2600, rel=0.04)
    assert lasting.newest_outbreak is None

    excluded = build.project(book, exclude=[str(period) for period in book.periods[-length:]])
    assert build.ahead(excluded).mean() == pytest.approx(2000, rel=0.015)
    assert excluded.newest_outbreak is None


@pytest.mark.parametrize("quarters", [8, 10])
def test_the_shortest_book_with_a_trend_does_not_take_an_outbreak_for_one(build, quarters):
    result = build.project(drawn(build, [2], quarters=quarters))
    assert result.newest_outbreak.lasting_factor > 1.5 * result.factor
    assert abs(result.trends["frequency_trend"].estimate) < 0.03


def test_a_few_days_of_a_new_period_do_not_hide_an_outbreak(build):
    book = drawn(build, [2, 0.02])
    exposure = np.r_[book.volume[:-1], 20]
    result = build.project(replace(book, exposure=exposure, volume=exposure, end=book.end - 0.98))
    assert result.newest_outbreak.period == book.periods[-2]
    assert result.periods[-1].exposure == 1000


@pytest.mark.parametrize(("level", "quarters"), [(0.6, 4), (1.2, 4), (2, 6), (2, 13)])
def test_a_change_that_has_lasted_is_the_new_level(build, level, quarters):
    result = build.project(drawn(build, [level] * quarters))
    assert build.ahead(result).mean() == pytest.approx(2000 * level, rel=0.05)
    assert (result.newest_outbreak, left_out(result)) == (None, {})


def test_periods_without_any_claim_are_not_a_new_level(build):
    result = build.project(drawn(build, [0] * 4))
    assert build.ahead(result).mean() == pytest.approx(2000, rel=0.02)
    assert list(left_out(result).values()) == ["low"] * 4


def test_the_papers_quarters_are_priced_at_its_prior_mean(build):
    rng = np.random.default_rng(0)
    shape = PAPER.alpha1 + PAPER.alpha2 * (rng.random(180) > PAPER.p)
    claims = rng.poisson(rng.gamma(shape, 1 / PAPER.beta))
    result = build.project(build.counts(claims, exposure=None, first="1980Q1"))
    assert build.ahead(result).mean() == pytest.approx(5552, rel=0.03)
    load = 1 + (1 - PAPER.p) * PAPER.alpha2 / PAPER.alpha1
    assert build.steps(result)["outbreak load"] == pytest.approx(load, abs=0.03)
    assert result.newest_outbreak is None


def test_seatbelts_follow_the_season_and_the_lower_level(build):
    claims = pd.read_csv(portfolio("seatbelts") / "quarters.csv").claim_count.to_numpy()
    ahead = build.ahead(build.project(build.counts(claims, exposure=None, first="1969Q1")))
    assert ahead == pytest.approx(claims[-4:], rel=0.08)
    assert ahead.sum() < 0.9 * claims[-12:-8].sum()


def test_a_yearly_book_has_a_trend_from_four_years(build):
    claims = 50_000 * 1.05 ** np.arange(5)
    result = build.project(build.counts(claims[:4].round(), first="2020"))
    assert build.ahead(result) == pytest.approx(claims[4:], rel=0.015)
    short = build.project(build.counts(claims[:3].round(), first="2020"))
    assert (short.factor, short.trends) == (1, {})
    assert any("needs 4 years" in sentence for sentence in short.skipped)
