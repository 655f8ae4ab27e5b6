from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import lognorm

SIZES = lognorm(1.2, scale=1000).ppf((np.arange(400) + 0.5) / 400)
YEARS = (np.arange(16) + 0.5) / 4  # from the start of 2019; the year priced has its middle at 4.5


def inflating(build, rate, quarters=16, copies=10):
    """With ten copies of each size, the book's own trend far outweighs the expected one."""
    sizes = SIZES.repeat(copies)
    return build.amounts([sizes * (1 + rate) ** year for year in YEARS[:quarters]])


def priced(projection):
    return projection.past_severity * projection.severity_factor


@pytest.mark.parametrize("limit", [None, 20_000, 2_000])
@pytest.mark.parametrize("rate", [0.12, -0.1])
def test_claims_are_inflated_and_then_limited(build, rate, limit):
    result = build.project(inflating(build, rate), limit=limit)
    truth = np.minimum(SIZES * (1 + rate) ** 4.5, limit or np.inf).mean()
    assert priced(result) == pytest.approx(truth, rel=0.015)
    assert result.trends["severity_trend"].estimate == pytest.approx(rate, abs=0.006)


def test_a_low_cap_moves_with_the_trend(build):
    result = build.project(inflating(build, 0.12), large_claim=1500)
    assert result.trends["severity_trend"].estimate == pytest.approx(0.12, abs=0.006)


def test_one_huge_claim_is_pooled_and_makes_no_trend(build):
    result = build.project(build.amounts([SIZES] * 15 + [[*SIZES, 1e9]]), expected_inflation=0)
    assert result.trends["severity_trend"].estimate == pytest.approx(0, abs=0.002)
    assert result.severity_factor == pytest.approx(1, abs=0.005)
    assert result.high > 2 * result.factor


@pytest.mark.parametrize("quarters", [4, 16])
def test_an_index_is_extended_at_its_last_rate(build, quarters):
    book = build.amounts([SIZES] * quarters)  # at the level of the last quarter
    index = {str(period): 100 * 1.08 ** (i / 4) for i, period in enumerate(book.periods)}
    result = build.project(book, index=index, limit=5000)
    truth = np.minimum(SIZES * 1.08**0.625, 5000).mean()
    assert priced(result) == pytest.approx(truth, rel=1e-6)
    assert any("+8.0% a year" in sentence for sentence in result.skipped)


def test_an_index_that_reaches_beyond_the_year_priced_is_read_there(build):
    index = {"2019": 100, "2020": 110, "2021": 132}
    result = build.project(build.amounts([SIZES] * 4), index=index)
    assert build.steps(result) == pytest.approx({"price index": 110 / 132})


def test_a_stated_trend_replaces_index_and_slope_from_the_valuation_date(build):
    book, index = inflating(build, 0.05), {"2021": 100, "2022": 110}
    result = build.project(book, index=index, severity_trend=0.2, lead_years=1)
    at_valuation = SIZES.mean() * 1.05**4 * 1.1**0.5
    assert priced(result) == pytest.approx(at_valuation * 1.2**1.5, rel=0.015)
    assert not result.trends["severity_trend"].fitted


def test_a_stated_trend_also_brings_a_short_past_up_to_date(build):
    result = build.project(inflating(build, 0.1, quarters=4), severity_trend=0.1)
    assert priced(result) == pytest.approx(SIZES.mean() * 1.1**1.5)


def test_a_small_book_is_drawn_towards_the_expected_inflation(build):
    def trend(copies, **settings):
        result = build.project(inflating(build, 0.05, 8, copies), **settings)
        return result.trends["severity_trend"]

    small, large = trend(1), trend(100)
    assert 0.03 < small.estimate < 0.04 < large.estimate < 0.05
    assert small.credibility < 0.5 < large.credibility
    for found in (small, large):
        mixed = found.credibility * 0.05 + (1 - found.credibility) * 0.03
        assert found.estimate == pytest.approx(mixed, abs=0.001)
    assert trend(1, expected_inflation=0.05).estimate == pytest.approx(0.05, abs=1e-4)


def test_what_an_index_leaves_over_is_drawn_towards_nothing(build):
    result = build.project(inflating(build, 0, copies=1), index={"2021": 100, "2022": 110})
    trend = result.trends["severity_trend"]
    assert (trend.estimate, trend.credibility) == (pytest.approx(0, abs=1e-9), None)


@pytest.mark.parametrize("quarters", [5, 7, 8])
def test_a_short_book_takes_the_expected_inflation(build, quarters):
    result = build.project(inflating(build, 0.03, quarters, copies=1))
    assert priced(result) == pytest.approx(SIZES.mean() * 1.03 ** (quarters / 4 + 0.5), rel=1e-4)
    is_said = any("expected_inflation, +3.0% a year" in text for text in result.skipped)
    assert is_said == (result.trends["severity_trend"].credibility == 0) == (quarters < 8)


def test_a_book_of_one_year_stays_at_its_past_average(build):
    result = build.project(inflating(build, 0.1, quarters=4))
    assert (result.severity_factor, result.trends) == (1, {})


def test_the_trend_sees_the_inflation_of_the_largest_claims(build):
    # The largest 3% inflate by 10% a year and the rest not at all, so the 97th percentile is still.
    sizes = SIZES.repeat(10)
    is_large = sizes > np.quantile(sizes, 0.97)
    book = build.amounts([sizes * 1.1 ** (year * is_large) for year in YEARS])
    rows = replace(book.history, valuations=np.arange(book.end - 15, book.end + 1), restated=True)
    result = build.project(replace(book, history=rows), expected_inflation=0)
    # A cap at the 97th percentile would price the past average, which is 6% too low.
    assert priced(result) == pytest.approx((sizes * 1.1 ** (4.5 * is_large)).mean(), rel=0.025)


def test_a_drifting_mix_is_not_a_trend(build):
    result = build.project(replace(inflating(build, 0.1), severity_mix=1.1**YEARS))
    assert result.trends["severity_trend"].estimate == pytest.approx(0, abs=0.003)
    assert result.severity_factor == pytest.approx(1, abs=0.01)


def test_totals_of_cost_give_a_level_and_a_trend(build):
    claims = np.full(16, 20_000.0)
    book = replace(build.counts(claims), sized_claims=claims, bulk_cost=claims * 900 * 1.1**YEARS)
    assert priced(build.project(book)) == pytest.approx(900 * 1.1**4.5, rel=0.01)


def test_claims_of_unknown_size_and_nil_claims_are_not_averaged(build):
    book = build.amounts([[100, 300, np.nan, 0, -50]])
    book = replace(book, sized_claims=np.array([2.0]), bulk_cost=np.array([1000.0]))
    assert build.project(book, limit=200).past_severity == (100 + 200 + 1000) / 4


def test_stated_development_and_tail_overrule_the_triangle(build, motor):
    result = build.project(build.extracts(motor), development=[1.35, 1.15], tail=1.02)
    assert 1 / result.triangles["cost"].shares[-3:] == pytest.approx([1, 1.15, 1.35])
    assert build.steps(result)["tail"] == 1.02
    newest = result.periods[27]
    assert newest.ultimate_cost == pytest.approx(newest.reported_cost * 1.35 * 1.02)


def test_stated_development_is_not_multiplied_for_a_part_of_a_period(build):
    book = build.amounts([SIZES])
    result = build.project(replace(book, end=book.end - 0.9), development=[1.5])
    assert result.severity_factor == pytest.approx(1.5)


def test_without_amounts_only_stated_figures_move_the_severity(build):
    book = build.counts([500], first="2024")
    assert build.project(book, index={"2023": 100, "2024": 110}).severity_factor == 1
    result = build.project(book, development=[1.2], tail=1.05, severity_trend=0.1)
    assert build.steps(result) == pytest.approx(
        {"development of amounts": 1.2, "tail": 1.05, "severity trend": 1.1**0.5}
    )
    assert result.past_severity is None
