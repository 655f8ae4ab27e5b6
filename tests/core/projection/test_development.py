from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from premia.core.projection.development import count_shares
from premia.core.projection.experience import ClaimHistory

import textbook


def shares_of(book):
    return count_shares(book.history, book.periods, book.end)


def true_shares(motor, book, until=None):
    """Reported counts over those that the ledger's future shows."""
    final = motor.ledger[(motor.ledger.status == "closed") & (motor.ledger.amount > 0)]
    dates = final.accident_date[final.accident_date <= pd.Timestamp(until or motor.valuation)]
    return book.claims / np.bincount((dates.dt.year - 2019) * 4 + dates.dt.quarter - 1)


def test_a_full_triangle_gives_the_textbook_chain_ladder(build, motor):
    ours = build.project(build.extracts(motor), limit=25_000).triangles
    expected = textbook.triangles(motor)
    for name, cells in [("count", expected["count"]), ("cost", expected["basic"])]:
        np.testing.assert_allclose(ours[name].values, cells, rtol=1e-9)
        assert ours[name].shares == pytest.approx(textbook.chain_ladder(cells)[1], rel=1e-9)


@pytest.mark.parametrize(
    "dates",
    [
        [f"{year}-12-31" for year in range(2019, 2026)],
        ["2025-03-31", "2025-06-30", "2025-09-30", "2025-12-31"],
        ["2022-06-30", "2022-09-30", "2023-09-30", "2024-03-31", "2025-06-30", "2025-12-31"],
    ],
    ids=["yearly", "begun late", "with gaps"],
)
def test_fewer_extracts_give_nearly_the_same_development(build, motor, dates):
    every, some = (
        build.project(build.extracts(motor, given), limit=25_000) for given in (None, dates)
    )
    for name in ("count", "cost"):
        assert some.triangles[name].shares == pytest.approx(every.triangles[name].shares, rel=0.05)
    assert some.factor == pytest.approx(every.factor, rel=0.025)


def test_a_valuation_inside_the_last_period(build, motor):
    dates = [*pd.date_range("2019", "2025-09-30", freq="QE"), pd.Timestamp("2025-11-15")]
    book = build.extracts(motor, dates)
    truth = true_shares(motor, book, until=dates[-1])
    assert shares_of(book)[-1] == pytest.approx(truth[-1], abs=0.08)
    assert shares_of(book)[-2] == pytest.approx(truth[-2], abs=0.04)
    assert not build.project(book).newest_outbreak


@pytest.mark.parametrize("every_time", [False, True])
def test_a_valuation_after_the_last_period(build, motor, every_time):
    dates = pd.date_range("2019", "2025-12-31", freq="QE")
    late = dates + pd.Timedelta(days=45)
    dates = list(late) if every_time else [*dates, late[-1]]
    book = build.extracts(motor, dates, until=date(2025, 12, 31))
    assert shares_of(book) == pytest.approx(true_shares(motor, book), abs=0.04)


def test_valuations_before_the_first_record_are_not_development(build, motor):
    late = build.extracts(motor, list(pd.date_range("2024", "2025-12-31", freq="QE")))
    every = replace(late.history, valuations=build.extracts(motor).history.valuations)
    assert shares_of(replace(late, history=every)) == pytest.approx(shares_of(late), rel=1e-9)


def test_one_period_may_be_asked_about_alone(build, motor):
    book = build.extracts(motor)
    alone = count_shares(book.history, book.periods[-1:], book.end)
    assert alone == pytest.approx(shares_of(book)[-1:])


def test_report_dates_alone_price_late_claims_and_say_so(build):
    book = build.counts([100] * 3 + [80])
    first = book.periods[0].number
    origin = np.repeat(first + np.arange(4), [100, 100, 100, 80])
    late = np.arange(380) % 100 >= 80
    history = ClaimHistory(
        claim=np.arange(380),
        origin=origin,
        recorded=origin + late,
        amount=np.where(late, 2000.0, 1000.0),
        segment=0 * origin,
        valuations=first + np.arange(1.0, 5.0),
        restated=False,
    )
    result = build.project(replace(book, history=history))
    assert result.past_frequency * result.frequency_factor == pytest.approx(0.1)
    assert result.past_severity * result.severity_factor == pytest.approx(1200, rel=2e-3)
    assert any("open claims are taken as final" in sentence for sentence in result.skipped)


def test_one_huge_move_in_the_oldest_period_is_not_applied_to_all(build):
    book = build.amounts([[1000] * 200] * 6)
    rows, first = book.history, book.periods[0].number
    history = ClaimHistory(
        claim=np.insert(rows.claim, 1, 0),
        origin=np.insert(rows.origin, 1, first),
        recorded=np.insert(rows.recorded, 1, first + 5),
        amount=np.insert(rows.amount, 1, 1e7),
        segment=np.insert(rows.segment, 1, 0),
        valuations=first + np.arange(1.0, 7.0),
        restated=True,
    )
    result = build.project(replace(book, history=history), expected_inflation=0)
    assert result.triangles["cost"].factors == pytest.approx([1, 1, 1, 1, 1.1])
    assert 1 < result.severity_factor < 1.1
