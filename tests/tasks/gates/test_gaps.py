"""Chance, season and lockdowns make no gap, and missing claims make exactly theirs."""

from datetime import date, timedelta

import numpy as np
import pytest

from premia.core.model.daily import Daily, DatedAmounts, DateRange, find_gaps
from premia.tasks.gates.completeness import silent_movements

START, END = date(2020, 1, 1), date(2024, 12, 31)
DAYS = np.arange(START, END + timedelta(days=1), dtype="M8[D]")
MONTHS = DAYS.astype("M8[M]").astype(int) % 12


def book(claims_a_day, seed):
    numbers = DAYS.astype(np.int64)
    counts = np.random.default_rng(seed).poisson(claims_a_day, DAYS.size)
    cover = DatedAmounts(numbers[:1], numbers[-1:], np.array([5000.0]))
    return Daily.of(
        cover, DatedAmounts(numbers, numbers, 1.0 * counts).where(counts > 0), START, END
    )


def between(first, last):
    return (np.datetime64(first) <= DAYS) & (np.datetime64(last) >= DAYS)


@pytest.mark.parametrize("claims_a_quarter", [1, 10, 15, 40, 1000])
def test_chance_makes_a_gap_in_about_one_book_of_a_hundred_at_most(claims_a_quarter):
    shape = (1 + 0.1 * np.cos(MONTHS / 2)) * (1 - 0.4 * between("2020-04-01", "2020-06-30"))
    books = (book(shape * claims_a_quarter / 91, seed) for seed in range(100))
    assert sum(bool(find_gaps(daily, [], 0.7)) for daily in books) <= 3


def test_a_quarter_that_is_quiet_in_every_year_is_no_gap():
    assert not find_gaps(book(np.where(MONTHS < 3, 0.5, 5), seed=0), [], 0.7)


@pytest.mark.parametrize(
    ("first", "last", "name"),
    [
        ("2020-01-01", "2020-03-31", "2020Q1"),
        ("2021-10-01", "2022-03-31", "2021Q4 to 2022Q1"),
        ("2022-01-01", "2022-12-31", "2022"),
    ],
)
def test_periods_with_a_few_stray_claims_are_one_gap(first, last, name):
    gaps = find_gaps(book(np.where(between(first, last), 0.3, 3), seed=0), [], 0.7)
    assert list(map(str, gaps)) == [name]


def test_a_quarter_without_movements_is_doubted():
    [finding] = silent_movements(book(np.where(between("2022-04-01", "2022-06-30"), 0, 20), seed=0))
    assert "No movement is recorded from 2022-04-01 to 2022-06-30" in finding.text


def test_a_stretch_lies_within_neighbours_that_cover_it_together():
    spring, summer = map(DateRange.parse, ("2022-04-01/2022-06-30", "2022-07-01/2022-09-30"))
    assert DateRange.parse("2022-06-01/2022-07-31").lies_within([summer, spring])
    assert not DateRange.parse("2022-03-31/2022-07-31").lies_within([summer, spring])
