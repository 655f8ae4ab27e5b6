from dataclasses import astuple, replace
from datetime import date
from math import prod

import numpy as np
import pytest

from premia.core.errors import SettingsError
from premia.core.projection.experience import ClaimHistory
from premia.core.projection.projection import project
from premia.core.settings import ProjectionSettings

import textbook
from realbook import LIMIT, Effects


def figures(projection):
    return [*(step.factor for step in projection.steps), projection.low, projection.high]


@pytest.mark.parametrize(
    "effects",
    [Effects(), Effects(trend=0.04, inflation=0.0), Effects(step=0.2)],
    ids=["usual", "rising", "step"],
)
def test_the_level_is_next_years_cost(build, effects):
    motor = build.simulate(effects, seed=22, policies=60_000)
    result = build.project(build.extracts(motor), limit=LIMIT)
    truth = motor.policy_truth.mean()
    frequency = result.past_frequency * result.frequency_factor
    assert frequency == pytest.approx(truth.frequency, rel=0.06)
    # A few large claims move a book of this size by 5%, and they move the textbook's level alike.
    book = textbook.levels(motor, effects.inflation)
    severity = result.past_severity * result.severity_factor
    assert severity / result.tail == pytest.approx(
        book["index known"] / book["frequency"], rel=0.03
    )
    assert 1.086 < result.high / result.factor < 1.2  # what no triangle shows makes 8.6% alone
    assert prod(step.factor for step in result.steps) == pytest.approx(result.factor, rel=1e-12)


@pytest.mark.parametrize("limit", [None, 700])
def test_a_single_period_is_left_exactly_as_it_is(build, limit):
    result = build.project(build.amounts([[123.4, 777.7, 9876.5]]), limit=limit)
    assert (result.frequency_factor, result.severity_factor, build.steps(result)) == (1, 1, {})
    assert (result.trends, result.triangles, result.warnings) == ({}, {}, ())
    assert any("no development triangle" in sentence for sentence in result.skipped)
    assert result.low < 1 < result.high


def test_claim_numbers_and_currency_do_not_matter(build, motor):
    book = build.extracts(motor)
    rows = book.history
    claim = np.random.default_rng(0).permutation(rows.claim.max() + 1)[rows.claim]
    order = np.argsort(claim, kind="stable")
    other = replace(rows, claim=claim, amount=rows.amount * 137.0).where(order)
    expected = figures(build.project(book, limit=LIMIT))
    actual = figures(build.project(replace(book, history=other), limit=LIMIT * 137))
    assert actual == pytest.approx(expected, rel=1e-11)


def test_noise_in_the_last_digits_stays_there(build):
    claims = np.random.default_rng(4).poisson(np.r_[[900] * 22, 1800, 900])
    book = build.counts(claims)
    volume = book.volume * (1 + 1e-14 * np.random.default_rng(5).standard_normal(24))
    expected = figures(build.project(book))
    assert figures(build.project(replace(book, volume=volume))) == pytest.approx(
        expected, rel=1e-10
    )


def test_twelve_months_from_the_middle_of_a_period(build):
    book = build.counts([1000], first="2024")
    result = project(
        book,
        ProjectionSettings(frequency_trend=0.1),
        applies_from=date(2025, 4, 1),
        valuation_date=date(2024, 12, 31),
        limit=None,
        index={},
    )
    assert [str(row.period) for row in result.periods] == ["2024", "2025", "2026"]
    assert result.frequency_factor == pytest.approx(1.1**1.25, rel=1e-3)


def test_a_stated_frequency_trend_runs_from_the_valuation_date(build):
    book = build.counts((50_000 * 0.9 ** ((np.arange(16) + 0.5) / 4)).round())
    result = build.project(book, frequency_trend=0.05, lead_years=1)
    assert build.ahead(result).mean() == pytest.approx(50_000 * 0.9**4 * 1.05**1.5, rel=0.003)


def test_a_short_book_honours_exclude_and_lasting_from(build):
    book = build.counts([100, 100, 100, 100, 200, 300])
    assert build.ahead(build.project(book, exclude=["2019"])) == pytest.approx(250)
    assert build.ahead(build.project(book, lasting_from="2020Q2")) == pytest.approx(300)


def test_a_small_segment_follows_the_whole_book_and_a_large_one_does_not(build):
    rising = 1.1 ** (np.arange(16) / 4)
    whole = build.project(build.counts((20_000 * rising).round()))
    small = build.project(build.counts([20] * 16), whole_book=whole)
    assert small.frequency_factor == pytest.approx(whole.frequency_factor, rel=1e-9)
    assert (small.follows_whole_book, small.trends) == (True, whole.trends)
    assert small.high > whole.high
    large = build.project(build.counts([2000] * 16), whole_book=whole)
    assert (large.follows_whole_book, large.factor) == (False, pytest.approx(1, abs=1e-6))


def test_a_small_segment_shows_both_prices_of_the_books_outbreak(build):
    whole = build.project(build.counts([2000] * 11 + [4000]))
    small = build.project(build.counts([20] * 7 + [40], first="2020Q1"), whole_book=whole)
    lasting = small.newest_outbreak.lasting_factor * small.past_frequency
    assert lasting == pytest.approx(0.04, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"exclude": ["2019", "2020"]}, "leaves no period"),
        ({"exclude": ["2019-03"]}, 'by quarter. Write "2019Q1"'),
        ({"lasting_from": "2019-05"}, 'Write "2019Q2"'),
        ({"exclude": ["2020"], "lasting_from": "2020Q2"}, "new level is unknown"),
        ({"tail": 0.02}, "tail = 1.02"),
        ({"development": [135, 115]}, r"development = \[1.35, 1.15\]"),
        ({"large_claim": 25}, "below the median claim"),
    ],
)
def test_senseless_settings_are_refused(build, settings, cause):
    with pytest.raises(SettingsError, match=cause):
        build.project(build.amounts([np.arange(1000, 1010)] * 8), **settings)


def test_a_period_that_the_book_lacks_is_warned_of(build):
    result = build.project(build.counts([100, 200]), exclude=["2031Q1"], lasting_from="2031Q2")
    assert result.factor == 1
    assert ["no effect" in sentence for sentence in result.warnings] == [True, True]


def odd_book(build, rng):
    """Few claims that come late, swing and close at nil, with gaps in periods and in extracts."""
    size = int(rng.choice([1, 2, 3, 5, 8, 9, 13, 22]))
    book = build.counts([0] * (size + 2), first=str(rng.choice(["2019Q1", "2001"])))
    periods = tuple(book.periods[i] for i in np.sort(rng.choice(size + 2, size, replace=False)))
    numbers = np.array([period.number for period in periods])
    end = numbers[-1] + rng.choice([1, 1, 0.5, 0.02])
    volume = rng.choice([0, 1, 1, 1, 1, 1, 1, 1], size) * rng.uniform(50, 100, size)
    volume[rng.integers(size)] = 80
    shape = np.exp(rng.normal(0, rng.choice([0, 0.3, 1.5]), size))
    origin = np.repeat(numbers, rng.poisson(rng.choice([0.3, 3, 40]) * shape))
    rows = rng.integers(1, 4, origin.size)
    claim, origin = np.repeat(np.arange(origin.size), rows), np.repeat(origin, rows)
    waits = rng.geometric(rng.choice([0.3, 0.9]), claim.size).cumsum()
    recorded = origin + waits - np.r_[0, waits][np.searchsorted(claim, claim)] - 1
    kinds = rng.choice([1, 0, np.nan, 1e4], claim.size, p=[0.84, 0.1, 0.05, 0.01])
    times = np.arange(numbers[0] + 1.0, np.ceil(end))
    times = np.r_[times[rng.random(times.size) < rng.choice([0, 0.4, 1])], end]
    amount = rng.lognormal(7, 1.5, claim.size) * kinds
    history = ClaimHistory(claim, origin, recorded, amount, 0 * claim, times, True).within(periods)
    counted = history.is_latest & ~(history.amount <= 0)
    claims = np.bincount(np.searchsorted(numbers, history.origin[counted]), minlength=size)
    return replace(build.counts(claims, volume), periods=periods, history=history, end=float(end))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_odd_books_give_finite_and_consistent_figures(build, seed):
    rng = np.random.default_rng(seed)
    book = odd_book(build, rng)
    limit = [None, 5000][seed % 2]
    whole = build.project(book, limit=limit)
    part = replace(book, history=book.history.where(book.history.claim % 7 == 0))
    for result in (whole, build.project(part, limit=limit, whole_book=whole)):
        assert 0 < result.low <= result.factor <= result.high < np.inf
        assert prod(step.factor for step in result.steps) == pytest.approx(result.factor)
        cells = [cell for row in result.periods for cell in astuple(row)]
        assert np.isfinite([cell for cell in cells if isinstance(cell, float)]).all()
