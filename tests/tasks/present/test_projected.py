"""The report and the exports of projected versions."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.core.errors import SettingsError
from premia.core.periods import Period
from premia.flows import quote
from premia.tasks.examples.realistic_book import simulate_realistic, write_delivery
from premia.tasks.present.exports import export
from premia.tasks.present.html.report import write_report
from premia.tasks.publish.version import write_version

import longtail
from books import Desk, settle

pytestmark = pytest.mark.slow


QUARTERS = [Period.parse("2021Q1").shifted(n) for n in range(16)]
EXPENSES = "fixed_expense = 30\nvariable_expense = 0.2\nminimum_premium = 400"
YEARS = range(2016, 2024)


def run(desk):
    """The steps of a run, without Prefect, and with the version put in force."""
    tables = desk.tables()
    with desk.workspace.writer():
        return write_report(desk.workspace, write_version(desk.workspace, tables, []))


def number(text):
    return float(text.replace(",", "").replace("−", "-").rstrip("%"))


def waterfall(seen, within="#level"):
    return {row[0]: number(row[2]) for row in seen.rows(f"{within} .waterfall")}


def assert_clean(seen):
    assert (seen.requests, seen.complaints) == ([], [])
    assert not {"nan", "inf", "None"} & set(seen.text().split())


@pytest.fixture(scope="module")
def book():
    return simulate_realistic(QUARTERS, 8000, segments=2, outbreak=1.5, seed=3)


@pytest.fixture(scope="module")
def priced(book, tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("projected"))
    desk.configure(
        claims='rows = "movements"',
        model='segment_by = "region"\nrating_factors = ["area"]\nstreams = 1',
        pricing="limit = 1e6\nloading = 0.25\n" + EXPENSES,
        projection='exclude = ["2022Q1"]\nlead_months = 2',
    )
    for path in write_delivery(book, QUARTERS, desk.inbox, "parquet"):
        settle(path)
    run(desk)
    return desk


@pytest.fixture(scope="module")
def seen(priced, visit):
    return visit(priced.workspace.report_file(1))


@pytest.fixture(scope="module")
def incurred(book):
    """Each accident quarter's cost at each age, added up from the movements."""
    rows = book.movements.to_pandas(date_as_object=False)
    rows = rows[rows.record_date <= "2024-12-31"]
    origin, recorded = (rows[day].dt.to_period("Q") for day in ("accident_date", "record_date"))
    age = recorded.astype(int) - origin.astype(int) + 1
    moves = rows.pivot_table("amount", origin.astype(str), age, "sum", fill_value=0.0)
    cells = moves.reindex(columns=range(1, 17), fill_value=0.0).cumsum(axis=1)
    return cells.where(np.add.outer(range(16), range(16)) < 16)


def test_it_opens_with_the_twelve_months_priced(seen):
    assert_clean(seen)
    assert "from 2025-03-01 to 2026-02-28" in seen.text("#priced")
    assert "Mean premium a year, by policy" in seen.text("#headline")


def test_it_fits_a_narrow_screen_with_everything_open(priced, visit):
    page = visit(priced.workspace.report_file(1), width=360).page
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(("segment", "within"), [("%", "#level"), ("R02", ".outlook ~ .outlook")])
def test_the_waterfall_multiplies_out_to_the_mean_premium(priced, seen, segment, within):
    rows = seen.rows(f"{within} .waterfall")
    for before, (_, change, value, _) in pairwise(rows):
        factor = 1 + number(change or "0") / 100
        assert number(value) == approx(number(before[2]) * factor, rel=1e-3)
    [(mean,)] = priced.sql("SELECT avg(premium) FROM premia WHERE segment LIKE ?", segment)
    assert rows[-1][:3] == ["Mean premium by policy", "", f"{mean:,.2f}"]
    changes = {row[0]: row[1] for row in rows}
    assert changes["Loading"] == changes["Variable expense"] == "+25.0%"
    steps = waterfall(seen, within)
    assert steps["Fixed expense"] == approx(steps["Loading"] + 30, abs=0.011)


def test_each_category_stands_with_its_own_claims_and_exposure(priced, seen):
    rows = seen.rows("#tariff .frequency table")
    stored = priced.sql(
        "SELECT category, exposure, claims / exposure FROM tariff_lines"
        " WHERE measure = 'frequency' AND factor = 'area'"
    )
    assert {row[0]: number(row[3]) for row in rows} == approx(
        {c: f for c, _, f in stored}, rel=0.01
    )
    chart = seen.page.locator("#tariff .frequency figure").first
    counts = [chart.locator(mark).count() for mark in ("circle.observed", "rect.exposure")]
    assert counts == [len(stored)] * 2


def test_the_deciles_hold_every_claim_of_the_policies_in_force(priced, seen):
    rows = np.array([[number(cell) for cell in row] for row in seen.rows("#deciles")])
    [totals] = priced.sql("SELECT count(*), sum(claim_count) FROM premia WHERE exposure > 0")
    assert (rows[:, 1].sum(), rows[:, 3].sum()) == totals
    assert (np.diff(rows[:, 2]) > 0).all()
    assert rows[:, 4].sum() == approx(totals[1], abs=0.5)


def test_the_level_stands_in_its_interval_with_the_price_if_the_outbreak_lasts(priced, seen):
    [ends] = priced.sql(
        "SELECT frequency_factor * severity_factor, low, high,"
        " lasting_factor FROM levels WHERE segment = 'all'"
    )
    level = quote(workspace=priced.workspace.folder)["factors"]["level"]
    assert waterfall(seen)["Level"] == approx(level, abs=0.005)
    for factor in ends:
        assert f"{level * factor / ends[0]:,.2f}" in seen.text("#level .interval")


def test_the_waterfall_has_the_figures_of_explain(priced, seen, incurred):
    told = quote(workspace=priced.workspace.folder)["projection"]
    running = {
        "Past average": told["level"]["observed"],
        "Newcomer against the book": told["level"]["past"],
    }
    for step in (step for step in told["steps"] if step["factor"] != 1):
        running[step["step"].capitalize()] = [*running.values()][-1] * step["factor"]
    running["Level"] = told["level"]["priced"]
    assert list(waterfall(seen).items())[: len(running)] == [
        (name, approx(value, abs=0.005)) for name, value in running.items()
    ]
    [(years,)] = priced.sql("SELECT sum(exposure) FROM period_counts WHERE segment = 'all'")
    cost = incurred.ffill(axis=1)[16].sum()
    assert running["Past average"] == approx(cost / years)


def test_the_charts_mark_unusual_and_projected_quarters(seen):
    frequency = seen.page.locator("#level figure").first
    marked = {
        style: [tip[:6] for tip in frequency.locator(f"circle.{style}").all_text_contents()]
        for style in ("outbreak", "left-out", "projected")
    }
    assert marked == {
        "outbreak": ["2024Q4"],
        "left-out": ["2022Q1"],
        "projected": ["2025Q1", "2025Q2", "2025Q3", "2025Q4", "2026Q1"],
    }


def test_the_triangle_shows_the_movements(seen, incurred):
    rows = seen.rows("#development .cost")
    unit = 1000 if "in thousands" in seen.text("#development .cost h3") else 1
    shown = [[number(cell) if cell else np.nan for cell in row[1:13]] for row in rows]
    assert np.array(shown) == approx(incurred.to_numpy()[:, :12] / unit, abs=0.51, nan_ok=True)
    assert "Development is assumed to repeat the past" in seen.text("#limits")
    assert "taken as delivered" not in seen.text("#limits")


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_exported_triangle_is_the_movements(priced, incurred, tmp_path, form):
    path = tmp_path / f"triangle.{form}"
    export(priced.workspace, "triangle", None, path, None)
    sheet = getattr(pd, f"read_{form}")(path).set_index(["segment", "measure", "period"])
    cost, ages = sheet.sort_index().loc["all", "cost"], [str(age) for age in range(1, 17)]
    assert list(sheet) == ["version", *ages, "reported", "ultimate"]
    assert cost[ages][:-1].to_numpy() == approx(incurred.to_numpy(), nan_ok=True)
    by_volume = incurred[2].sum() / incurred[1][:-1].sum()
    assert cost.loc["link factor", "1"] == approx(by_volume, rel=0.01)
    newest = cost.loc["2024Q4"]
    assert newest.ultimate == approx(newest.reported * cost.loc["link factor", ages].prod())


def test_the_exported_projection_is_the_view_and_more(priced, tmp_path):
    export(priced.workspace, "projection", None, tmp_path / "projection.csv", None)
    sheet = pd.read_csv(tmp_path / "projection.csv")
    whole = sheet[sheet.segment == "all"]
    view = priced.sql("SELECT period, frequency FROM projection_history WHERE segment = 'all'")
    assert dict(zip(whole.period, whole.frequency, strict=True)) == approx(dict(view))
    assert whole.left_out.dropna().tolist() == ["excluded", "outbreak"]
    assert sheet.segment.unique().tolist() == ["all", "R01", "R02"]


def test_a_fitted_tail_is_shown_with_its_curve(tmp_path, visit):
    desk, injuries = Desk(tmp_path), longtail.simulate(longtail.Effects(), 1, 10_000)
    desk.configure(claims='rows = "movements"', model="streams = 1", pricing="limit = 2e6")
    for name, table in {"exposures": injuries.cover, "claims": injuries.movements}.items():
        table.to_parquet(desk.inbox / f"{name}.parquet")
        settle(desk.inbox / f"{name}.parquet")
    seen = visit(run(desk))
    assert_clean(seen)
    [(tail,)] = desk.sql("SELECT factor FROM level_history WHERE step = 'tail'")
    assert 1.03 < tail < 1.15
    assert "Tail" in waterfall(seen)
    assert f"tail factor of {tail:.3f}, which continues the curve" in seen.text("#development")
    assert "The curve that gives the tail" in seen.text("#development")
    trend = quote(workspace=desk.workspace.folder)["projection"]["trends"][-1]
    assert f"trend is {trend['credibility']:.0%} the book's own" in seen.text("#level")


def test_a_yearly_book_of_counts_alone_has_a_waterfall_in_claims(tmp_path, visit):
    desk, rng = Desk(tmp_path), np.random.default_rng(0)
    desk.configure(projection="frequency_trend = -0.05\nseverity_trend = 0.2")
    rows = [f"P{n},{year},1,{rng.poisson(0.2)}" for year in YEARS for n in range(400)]
    desk.write("exposures.csv", "policy_id,period,exposure,claim_count", *rows)
    seen = visit(run(desk))
    assert_clean(seen)
    steps = waterfall(seen)
    assert "Severity trend" not in steps
    assert steps["Level"] == approx(steps["Mean frequency by policy"], rel=0.01)
    assert seen.rows("#level .trends")[0] == ["Frequency trend", "−5.0%", "stated in the settings"]
    assert "Claims are taken as delivered" in seen.text("#limits")
    with pytest.raises(SettingsError, match="no triangle, since its claims have no history"):
        export(desk.workspace, "triangle", None, tmp_path / "triangle.csv", None)
    assert not (tmp_path / "triangle.csv").exists()


def test_totals_alone_end_at_the_level(tmp_path, visit):
    desk = Desk(tmp_path)
    desk.write("totals.csv", "period,claim_count", *(f"{q},1000" for q in QUARTERS))
    seen = visit(run(desk))
    assert_clean(seen)
    assert list(waterfall(seen).items())[-1] == ("Level", approx(1000, rel=0.01))
    assert "claims per period" in seen.text("#level .interval")


def test_a_version_that_prices_the_past_says_so(tmp_path, visit):
    desk = Desk(tmp_path)
    desk.configure(projection="enabled = false")
    desk.write("totals.csv", "period,claim_count", "2020Q1,12")
    seen = visit(run(desk))
    assert "prices the average of the past" in seen.text("#priced")
    assert seen.text("#level .empty") and seen.text("#development .empty")
    for table in ("triangle", "projection"):
        with pytest.raises(SettingsError, match=r"Version 1 was not projected.*enabled"):
            export(desk.workspace, table, None, tmp_path / "out.csv", None)
