from datetime import date
from math import inf, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gamma

from premia.core.tariff.factors import Categories
from premia.core.tariff.tables import Table
from premia.tasks.present.html import chart as axes
from premia.tasks.present.html import wording
from premia.tasks.present.html.chart import change_bands
from premia.tasks.present.html.fit_charts import estimate_of, interval, parameter_charts
from premia.tasks.present.html.level_charts import last_day_priced, period_charts
from premia.tasks.present.html.tariff_charts import count_interval, factor_charts
from premia.tasks.present.html.wording import plainly

POSITIVE = st.floats(1e-20, 1e20)


@pytest.mark.parametrize("make", [axes.linear, axes.logarithmic])
@given(values=st.lists(POSITIVE, min_size=1, max_size=4))
def test_an_axis_holds_its_values_under_distinct_labels(make, values):
    axis = make("", values)
    labels = [label for _, label in axis.ticks]
    assert all(-1e-4 <= axis.place(value) <= 100 + 1e-4 for value in values)
    assert 2 <= len(labels) == len(set(labels)) <= 7


@given(st.sampled_from(["p", "beta"]), st.lists(st.tuples(POSITIVE, st.none() | POSITIVE)))
def test_any_estimates_are_drawn_inside_the_frame(parameter, estimates):
    rows = [
        {"version": version, "status": "held", "fit": "f", "parameter": parameter}
        | {"estimate": min(value, 1) if parameter == "p" else value, "std_error": error}
        for version, (value, error) in enumerate(estimates, start=1)
    ]
    for chart in parameter_charts(rows, "f", len(rows)):
        assert all(0 <= y <= 100 for mark in chart.marks for _, y in mark.points)


def test_an_interval_stays_in_its_parameters_range():
    def of(parameter, estimate, std_error):
        return interval({"parameter": parameter, "estimate": estimate, "std_error": std_error})

    assert of("beta", 100, 0.1) == pytest.approx((99.804, 100.196), abs=1e-3)
    assert of("p", 0.8, 0.001) == pytest.approx((0.79804, 0.80196), abs=1e-5)
    assert of("beta", 1, 3)[0] > 0
    assert of("p", 0.99, 0.02)[1] < 1
    assert of("p", 0.5, None) is None


def history(parameter, *estimates):
    return [
        {"version": version, "status": "published", "fit": "f", "parameter": parameter}
        | {"estimate": value, "std_error": error, "boundary": boundary}
        for version, (value, error, boundary) in enumerate(estimates, start=1)
    ]


def test_a_boundary_is_named_and_does_not_stretch_the_axis():
    rows = history("alpha1", (2.0, 0.1, None), (1e11, None, "one_stream,poisson"))
    [chart] = parameter_charts(rows, "f", 2)
    assert [estimate_of(row) for row in rows] == ["2.000", "Poisson limit"]
    assert chart.frame.y.high < 3
    assert chart.legend == [("boundary", "Poisson limit")]
    assert estimate_of(*history("p", (9e-14, None, "always_active"))) == "0, on the boundary"


def test_a_trend_may_be_negative():
    rows = history("frequency_trend", (-0.02, 0.001, None), (0.01, 0.02, None))
    [chart] = parameter_charts(rows, "f", 2)
    assert estimate_of(rows[0]) == "−2.0%"
    assert interval(rows[0]) == pytest.approx((-0.02196, -0.01804), abs=1e-5)
    assert all(0 <= y <= 100 for mark in chart.marks for _, y in mark.points)


@pytest.mark.parametrize(
    ("first", "last"),
    [("2023-03-01", "2024-02-29"), ("2024-02-29", "2025-02-28"), ("2024-05-16", "2025-05-15")],
)
def test_twelve_months(first, last):
    assert str(last_day_priced(date.fromisoformat(first))) == last


def test_a_missing_period_leaves_a_gap():
    periods = [
        {"period": period, "claim_count": 5, "exposure": None, "p_active": None}
        for period in ("2020Q3", "2020Q4", "2021Q2")
    ]
    [chart] = period_charts(periods)
    assert [bar.points[0][0] for bar in chart.marks] == [2.5, 27.5, 77.5]


def test_bands_keep_inner_gaps_and_open_ends():
    counts = {0.25: 0, 0.5: 3, 1.0: 0, inf: 1}
    bands = change_bands([{"up_to": edge, "policies": count} for edge, count in counts.items()])
    assert [(band.label, band.share) for band in bands] == [
        ("+25% to +50%", 0.75),
        ("+50% to +100%", 0),
        ("over +100%", 0.25),
    ]


@pytest.mark.parametrize(
    ("show", "value", "text"),
    [
        (wording.fixed, -0.0, "0"),
        (wording.fixed, inf, "infinite"),
        (wording.figure, nan, "–"),
        (wording.figure, 13995.4, "13,995"),
        (wording.figure, 9.3576e-14, "9.358×10⁻¹⁴"),
        (wording.probability, 0.99993776, "0.9999378"),
        (wording.percent, 1e-6, "<0.1%"),
        (wording.change, -0.187, "−18.7%"),
        (wording.tick, 2.5e6, "2.5m"),
    ],
)
def test_figures(show, value, text):
    assert show(value) == text


def test_names_are_spelt_out_except_a_users():
    assert plainly('chi_square rejects policy_counts of "chi_square"') == (
        'chi-square rejects policies\' counts of "chi_square"'
    )


def test_every_category_has_its_label_and_each_fitted_line_its_interval():
    labels = tuple(f"Region {n}" for n in range(22))
    errors = np.array([nan, *[0.1] * 21])
    [chart] = factor_charts(Table((Categories("r", labels),), np.ones(22), errors=errors), "")
    assert tuple(label for _, label in chart.frame.x.ticks) == labels and chart.frame.x.upright
    whiskers = [mark.points for mark in chart.marks if mark.shape == "whisker"]
    ends = [100 - chart.frame.y.place(end) for end in (0.822, 1.2165)]
    assert len(whiskers) == 21 and [y for _, y in whiskers[0]] == pytest.approx(ends, abs=0.02)


def test_the_interval_of_a_count_is_near_the_exact_one():
    claims = np.array([0.0, 1, 5, 30, 1000])
    low, high = count_interval(claims)
    assert low == pytest.approx(np.nan_to_num(gamma.ppf(0.025, claims)), rel=0.002, abs=0.015)
    assert high == pytest.approx(gamma.ppf(0.975, claims + 1), rel=0.01)
