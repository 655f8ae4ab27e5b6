import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from premia.core.periods import Period
from premia.core.studies.newest_period import (
    CountEvidence,
    Evidence,
    Forecast,
    OutbreakEvidence,
    SizeEvidence,
)
from premia.core.studies.surveillance import (
    ParameterEvidence,
    check_claim_count,
    check_large_claims,
    check_outbreak,
    check_parameters,
    check_sizes,
    survey,
)

from portfolios import portfolio

NOW = Period.parse("2025Q1")
QUIET = [3050, 2940, 3010, 3120, 2890, 2980, 3060, 2950, 3030, 2910, 3090, 2990]


def history(counts, period=NOW, expected=3000):
    return [(period.shifted(i - len(counts)), n, expected) for i, n in enumerate(counts)]


def judge(actual, counts, period=NOW, expected=3000, rate=0.02):
    return check_claim_count(
        period, CountEvidence(actual, expected, history(counts, period, expected)), rate
    )


def settled(seed, size, inflation=1.0):
    """Heavy-tailed amounts, two in five of them one fixed settlement value."""
    rng = np.random.default_rng(seed)
    return inflation * np.where(rng.random(size) < 0.4, 1204, 900 * rng.pareto(1.1, size))


@pytest.mark.parametrize("period", [NOW, Period.parse("2025")])
@pytest.mark.parametrize(("actual", "alert"), [(3100, False), (3450, True), (2500, True)])
def test_a_jump_or_a_fall_in_claims_alerts(period, actual, alert):
    finding = judge(actual, QUIET, period)
    assert finding.alert is alert
    assert finding.value == actual / 3000
    assert (finding.low <= finding.value <= finding.high) is not alert
    assert str(period) in finding.message


def test_the_level_comes_from_the_history_and_not_from_the_expected_claims():
    assert not judge(3000, QUIET, expected=2000).alert
    assert judge(2000, QUIET, expected=2000).alert


@pytest.mark.parametrize("years", [2, 5])
def test_a_high_season_is_expected_only_in_its_own_quarter(years):
    counts = [3900, 3000, 2950, 3050] * years
    assert not judge(3900, counts).alert
    assert judge(3900, [*counts, 3900]).alert


def test_a_restless_book_gets_a_wider_interval():
    assert not judge(3450, [3000 + 5 * (n - 3000) for n in QUIET]).alert


def test_a_steady_trend_is_followed():
    assert not judge(3000 * 1.03**16, [3000 * 1.03**i for i in range(16)]).alert


@pytest.mark.parametrize("outbreaks", [[11], [8], [2, 7], [5, 6], [10, 11]])
def test_past_outbreaks_do_not_hide_the_next(outbreaks):
    counts = [n * 1.6 if i in outbreaks else n for i, n in enumerate(QUIET)]
    assert judge(3600, counts).alert
    assert not judge(3000, counts).alert


@pytest.mark.parametrize(("mean", "swing"), [(8, 0.0), (3000, 0.05)])
def test_quiet_books_alert_no_more_often_than_asked(mean, swing):
    rng = np.random.default_rng(0)
    books = rng.poisson(mean * rng.lognormal(0, swing, (80, 7)))
    alerts = sum(judge(book[-1], book[:-1], rate=0.1).alert for book in books)
    assert stats.binomtest(alerts, 80, 0.1, alternative="greater").pvalue > 0.01


def test_a_forecast_of_a_known_intensity_is_poisson():
    forecast = Forecast(np.ones(1), np.log([40.0]), np.array([1e-9]))
    levels = [0.01, 0.5, 0.99]
    assert [forecast.quantile(q) for q in levels] == list(stats.poisson.ppf(levels, 40))


@pytest.mark.parametrize("counts", [[], [3000, 3000], [0] * 12, [1] * 12])
def test_too_little_history_is_said_and_does_not_alert(counts):
    finding = judge(9000, counts)
    assert (finding.alert, finding.value, finding.high) == (False, 3, None)
    assert "earlier periods" in finding.message


def test_periods_that_cannot_be_compared_are_left_out():
    odd = [(NOW, 9000, 3000), (NOW.shifted(-20), 5, 0), (Period.parse("2010"), 9000, 3000)]
    mixed = check_claim_count(NOW, CountEvidence(3100, 3000, [*odd, *history(QUIET)[::-1]]), 0.02)
    assert mixed == judge(3100, QUIET)
    assert "no exposure" in judge(5, QUIET, expected=0).message


def test_the_seat_belt_law_stands_out_from_the_seasons():
    table = pd.read_csv(portfolio("seatbelts") / "quarters.csv")
    rows = [(Period.parse(label), n, 5000) for label, n in table.itertuples(index=False)]
    alerts = [
        str(period)
        for period, *own in rows[52:57]
        if check_claim_count(period, CountEvidence(*own, rows), 0.02).alert
    ]
    assert alerts == ["1983Q1"]


@pytest.mark.parametrize(
    ("p_active", "p_ahead", "alert", "words"),
    [
        (0.999, 0.1, True, "adds 30%"),
        (0.6, 0.1, False, "is 60%"),
        (0.999, 0.6, False, "usual state"),
    ],
)
def test_a_stream_alerts_only_if_it_is_surely_and_seldom_active(p_active, p_ahead, alert, words):
    finding = check_outbreak(NOW, OutbreakEvidence(p_active, 0.3, p_ahead))
    assert finding.alert is alert
    assert words in finding.message


@pytest.mark.parametrize("check", [check_sizes, check_large_claims])
@pytest.mark.parametrize(("inflation", "alert"), [(1.0, False), (1.07, False), (1.3, True)])
def test_ordinary_inflation_is_no_alert_however_many_claims(check, inflation, alert):
    finding = check(NOW, SizeEvidence(settled(1, 200_000, inflation), settled(2, 400_000)), 0.01)
    assert finding.alert is alert
    assert (finding.low <= finding.value <= finding.high) is not alert


def test_the_typical_claim_is_the_geometric_mean_up_to_the_limit():
    new, earlier = settled(1, 900, 0.6), settled(2, 3000)
    finding = check_sizes(NOW, SizeEvidence(np.array([*new, 0, math.nan]), earlier, 5000), 0.01)
    assert finding.alert
    assert finding.value == pytest.approx(
        stats.gmean(new.clip(max=5000)) / stats.gmean(earlier.clip(max=5000))
    )


def test_a_heavier_tail_alerts_though_the_typical_claim_stays():
    new, earlier = settled(1, 3000), settled(2, 12_000)
    new[:150] *= 30
    assert not check_sizes(NOW, SizeEvidence(new, earlier), 0.01).alert
    assert check_large_claims(NOW, SizeEvidence(new, earlier), 0.01).alert


@pytest.mark.parametrize("check", [check_sizes, check_large_claims])
def test_few_or_equal_amounts_do_not_alert(check):
    assert "30 amounts" in check(NOW, SizeEvidence(np.full(5, 1e9), settled(1, 500)), 0.01).message
    assert not check(NOW, SizeEvidence(np.full(50, 700), np.full(50, 700)), 0.01).alert


@pytest.mark.parametrize(
    ("name", "before", "after", "alert"),
    [
        ("beta", (15, 0.3), (18, 0.4), True),
        ("beta", (15, 3), (18, 4), False),
        ("beta", (15, 0.01), (15.5, 0.01), False),
        ("beta", (15, None), (99, 0.4), False),
        ("p", (0.99, 0.001), (0.95, 0.002), True),
        ("p", (0.9995, 0.003), (0.017, 0.026), False),  # two maxima of one flat likelihood
    ],
)
def test_a_parameter_must_move_both_surely_and_materially(name, before, after, alert):
    assert check_parameters(ParameterEvidence({name: before}, {name: after}), 0.01).alert is alert


def test_parameters_share_the_false_alarms():
    still = {"alpha1": (1.5, 0.1)}
    finding = check_parameters(
        ParameterEvidence({**still, "beta": (15, 0.3)}, {**still, "beta": (18, 0.4)}), 0.02
    )
    assert (finding.value, finding.high) == pytest.approx((6, stats.norm.isf(0.005)))
    assert "beta" in finding.message


def test_streams_that_trade_places_in_a_loose_fit_do_not_alert():
    before = {"mu": (8.5e-5, 1.7e-5), "delta": (5.2, 1.9), "sigma": (6095, 2432)}
    after = {"mu": (8.5e-4, 5.9e-5), "delta": (3.8, 2.1), "sigma": (16942, 15603)}
    assert not check_parameters(ParameterEvidence(before, after), 0.01).alert


def test_one_stream_is_not_compared_with_two():
    finding = check_parameters(
        ParameterEvidence({"alpha1": (1, 0.01)}, {"alpha1": (2, 0.01), "p": (0.8, 0.1)}), 0.01
    )
    assert not finding.alert
    assert "changed its form" in finding.message


def test_a_survey_shares_the_false_alarms_among_the_checks_that_apply():
    counts = CountEvidence(3100, 3000, history(QUIET))
    sizes = SizeEvidence(settled(1, 500), settled(2, 500))
    parameters = ParameterEvidence({"beta": (15, 1)}, {"beta": (15, 1)})
    findings = survey(Evidence(NOW, counts, OutbreakEvidence(0.1, 0, 0), sizes), parameters, 0.04)
    names = ["claim_count", "stream", "claim_sizes", "large_claims", "parameters"]
    assert [finding.check for finding in findings] == names
    assert findings[0] == judge(3100, QUIET, rate=0.025)
    assert findings[2] == check_sizes(NOW, sizes, 0.005)
    assert survey(Evidence(NOW, counts), None, 0.04) == [judge(3100, QUIET, rate=0.04)]
    assert survey(Evidence(NOW), None, 0.04) == []
