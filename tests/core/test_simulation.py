import numpy as np
import pytest
from scipy import stats

from premia.core.errors import SettingsError
from premia.core.model.simulation import simulate_book
from premia.core.periods import Period

FIRST = Period.parse("2024Q1")


def claims_over_expected(book, period):
    cover = book.cover(period)
    expected = (book.historical + book.unforeseeable)[cover.policy] @ cover.exposure
    return book.claims(period).policy.size / expected


@pytest.fixture(scope="module")
def closed_book():
    book = simulate_book(policies=50_000, quarters=20, first=FIRST, turnover=0)
    return [book.claims(period) for period in book.periods]


def test_counts_follow_the_negative_binomial_mixture(closed_book):
    counts = np.bincount(
        np.concatenate([claims.policy for claims in closed_book]), minlength=50_000
    )
    below = np.arange(6)
    law = 0.8 * stats.nbinom.pmf(below, 1.5, 15 / 20) + 0.2 * stats.nbinom.pmf(below, 3.5, 15 / 20)
    observed = np.bincount(np.minimum(counts, 6))
    assert stats.chisquare(observed, 50_000 * np.r_[law, 1 - law.sum()]).pvalue > 0.01


def test_each_stream_has_its_share_and_its_size_law(closed_book):
    amount = np.concatenate([claims.amount for claims in closed_book])
    second = np.concatenate([claims.unforeseeable for claims in closed_book])
    assert second.mean() == pytest.approx(0.2 * 2 / (1.5 + 0.2 * 2), abs=0.01)
    assert stats.kstest(amount[~second], stats.expon(scale=1200).cdf).pvalue > 0.01
    assert stats.kstest(amount[second], stats.lomax(2.5, scale=9000).cdf).pvalue > 0.01


def test_turnover_keeps_the_size_of_the_book_with_part_quarters():
    book = simulate_book(policies=10_000, quarters=8, first=FIRST, turnover=0.1)
    for period in book.periods:
        exposure = book.cover(period).exposure
        assert exposure.size == 11_000
        assert exposure.sum() == pytest.approx(2500, rel=0.005)
        assert exposure.min() > 0
        assert exposure.max() == 0.25
        assert 1950 < np.count_nonzero(exposure < 0.25) <= 2000


def test_claims_fall_within_cover_and_come_from_active_streams():
    book = simulate_book(policies=20_000, quarters=3, first=FIRST, turnover=0.5)
    period = book.periods[1]
    claims = book.claims(period)
    assert np.all(claims.accident_date >= book.first_day[claims.policy])
    assert np.all(claims.accident_date <= book.last_day[claims.policy])
    assert claims.accident_date[[0, -1]].tolist() == [period.start, period.last_day]
    assert np.all(book.unforeseeable[claims.policy[claims.unforeseeable]] > 0)


def test_a_longer_book_begins_as_a_shorter_one_and_another_seed_differs():
    def second_quarter(quarters, seed):
        book = simulate_book(policies=2000, quarters=quarters, first=FIRST, seed=seed, noise=0.1)
        claims = book.claims(FIRST.shifted(1))
        return claims.policy.tolist(), claims.accident_date.tolist(), claims.amount.tolist()

    assert second_quarter(2, seed=1) == second_quarter(9, seed=1) != second_quarter(2, seed=2)


def test_an_outbreak_adds_its_share_of_unforeseeable_claims_to_one_quarter():
    book = simulate_book(policies=400_000, quarters=2, first=FIRST, outbreaks={FIRST: 0.5})
    assert claims_over_expected(book, FIRST) == pytest.approx(1.5, abs=0.035)
    assert claims_over_expected(book, FIRST.shifted(1)) == pytest.approx(1, abs=0.03)
    share = book.claims(FIRST).unforeseeable.mean()
    assert share == pytest.approx((0.4 / 1.9 + 0.5) / 1.5, abs=0.012)


def test_noise_swings_whole_quarters():
    book = simulate_book(policies=20_000, quarters=200, first=FIRST, turnover=0, noise=0.2)
    ratios = np.array([claims_over_expected(book, period) for period in book.periods])
    assert ratios.mean() == pytest.approx(1, abs=0.045)
    assert ratios.std() == pytest.approx(0.2, abs=0.035)


def test_segments_differ_about_the_same_mean():
    book = simulate_book(policies=300_000, quarters=1, first=FIRST, segments=3)
    frequency = book.historical + book.unforeseeable
    best, middle, worst = (frequency[book.segment == segment].mean() for segment in range(3))
    assert best < middle < worst == pytest.approx(1.5 * best, rel=0.015)
    assert frequency.mean() == pytest.approx(1.9 / 15, rel=0.005)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"policies": 0}, "one policy"),
        ({"quarters": 0}, "one policy, quarter"),
        ({"first": Period.parse("2024")}, "a quarter to start in"),
        ({"turnover": 1.5}, "turnover"),
        ({"noise": float("nan")}, "noise"),
        ({"seed": -1}, "seed"),
        ({"outbreaks": {FIRST.shifted(4): 0.1}}, "not in 2025Q1"),
        ({"outbreaks": {FIRST: -0.1}}, "0 or more"),
    ],
)
def test_refuses_an_impossible_book(wrong, message):
    with pytest.raises(SettingsError, match=message):
        simulate_book(**{"policies": 10, "quarters": 4, "first": FIRST} | wrong)


def test_refuses_a_quarter_outside_the_book():
    with pytest.raises(SettingsError, match="not 2024Q2"):
        simulate_book(policies=10, quarters=1, first=FIRST).cover(FIRST.shifted(1))
