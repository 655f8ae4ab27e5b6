import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import nbinom, poisson

from premia.core.errors import DataError, SettingsError
from premia.core.fitting.count_fit import fit_counts
from premia.core.model.counts import expected_frequency, log_pmf
from premia.core.model.params import CountParams

from model_samples import draw_book, french_book, numerical_errors
from portfolios import portfolio

pytestmark = pytest.mark.filterwarnings("error")

# Policies with 0, 1, ... claims, from Denuit (1997), ASTIN Bulletin 27(2).
SWITZERLAND = [103704, 14075, 1766, 255, 45, 6, 2]
BELGIUM = [96978, 9240, 704, 43, 9]


def naive_loglik(values, n, t, weights=1):
    alpha1, alpha2, beta, p = values.values()
    chance = beta / (beta + t)
    pmf = p * nbinom.pmf(n, alpha1, chance) + (1 - p) * nbinom.pmf(n, alpha1 + alpha2, chance)
    return (weights * np.log(pmf)).sum()


def real_counts(name):
    if name == "seatbelts":
        return pd.read_csv(portfolio(name) / "quarters.csv").claim_count, None
    if name == "fremotor2":
        years = pd.read_parquet(portfolio(name) / "fremotor2freq9907b.parquet")
        policies = years.groupby("IDpol")[["NbClaim", "Expo"]].sum()
        return policies.NbClaim, policies.Expo
    return french_book(name).counts, french_book(name).exposure


def assert_usable(fit, n, t):
    assert fit.converged
    assert CountParams.from_estimates(fit.estimates) == fit.params
    assert fit.loglik == pytest.approx(log_pmf(fit.params, n, t).sum(), rel=1e-10)
    frequency = expected_frequency(fit.params, n, t)
    assert np.isfinite(frequency).all() and (frequency > 0).all()
    assert fit.note or all(error > 0 for error in fit.std_errors.values())


# The best of 48 starts of a general optimiser.
@pytest.mark.parametrize(
    ("name", "two", "one"),
    [
        ("freMTPL", -68_187.235, -68_198.939),
        ("freMTPL2", -145_943.008, -146_240.885),
        ("fremotor2", -83_920.657, -83_944.538),
        ("seatbelts", -514.604, -516.307),
    ],
)
def test_reaches_the_best_known_maxima(name, two, one):
    for streams, best in ((2, two), (1, one)):
        fit = fit_counts(*real_counts(name), streams=streams)
        assert fit.loglik == pytest.approx(best, abs=0.001)
        assert fit.converged and fit.boundary is None


@pytest.mark.parametrize(
    ("table", "two", "one"),
    [(SWITZERLAND, -54_609.473, -54_615.315), (BELGIUM, -36_103.179, -36_104.099)],
)
def test_published_tables(table, two, one):
    counts = np.arange(len(table))
    assert fit_counts(counts, weights=table).loglik == pytest.approx(two, abs=0.001)
    assert fit_counts(counts, weights=table, streams=1).loglik == pytest.approx(one, abs=0.001)


def test_one_stream_agrees_with_r():
    # f <- MASS::glm.nb(n ~ 1, data.frame(n = 0:4), weights = c(96978, 9240, 704, 43, 9))
    # c(f$theta, f$theta / exp(coef(f)))
    fit = fit_counts(range(5), weights=BELGIUM, streams=1)
    assert fit.estimates == pytest.approx({"alpha1": 1.63127, "beta": 16.1384}, rel=5e-6)
    assert (fit.n_parameters, fit.boundary) == (2, None)


def test_a_general_optimiser_finds_nothing_higher():
    book, rng = draw_book(400, seed=3), np.random.default_rng(0)

    def loss(x):
        values = dict(enumerate([*np.exp(x[:3]), x[3]]))
        return -naive_loglik(values, book.counts, book.exposure)

    box = [(-3, 6)] * 3 + [(1e-4, 1 - 1e-4)]
    with np.errstate(all="ignore"):
        starts = np.column_stack([rng.uniform(0, 3, (8, 3)), rng.random(8)])
        best = -np.nanmin([minimize(loss, start, bounds=box).fun for start in starts])
    assert fit_counts(book.counts, book.exposure).loglik >= best - 1e-6


def test_standard_errors_are_those_of_the_observed_information():
    fit = fit_counts(range(7), weights=SWITZERLAND)
    table = np.arange(7), 1, np.array(SWITZERLAND)
    expected = numerical_errors(lambda values: naive_loglik(values, *table), fit.estimates)
    assert fit.std_errors == pytest.approx(expected, rel=2e-3)


def test_weights_stand_for_repeated_rows():
    assert fit_counts(np.repeat(range(5), BELGIUM)).estimates == pytest.approx(
        fit_counts(range(5), weights=BELGIUM).estimates, rel=1e-12
    )


@pytest.mark.parametrize("units", [5_000, 150_000])
def test_order_and_time_unit_do_not_matter(units):
    book = draw_book(units, seed=1)
    n, t, order = book.counts, book.exposure, np.random.default_rng(0).permutation(units)
    fit, in_days = fit_counts(n, t), fit_counts(n, t * 365.25)
    assert_usable(fit, n, t)
    yearly = expected_frequency(fit.params, n, t)
    shuffled = expected_frequency(fit_counts(n[order], t[order]).params, n, t)
    np.testing.assert_allclose(shuffled, yearly, rtol=1e-12)
    daily = expected_frequency(in_days.params, n, t * 365.25)
    np.testing.assert_allclose(daily * 365.25, yearly, rtol=1e-10)


@pytest.mark.parametrize(
    "start", [CountParams(1, 0, 10, 1), CountParams(1e9, 1e-9, 1e-9, 0), CountParams(2, 8, 13, 0.9)]
)
def test_a_start_never_hurts(start):
    plain = fit_counts(range(7), weights=SWITZERLAND)
    started = fit_counts(range(7), weights=SWITZERLAND, start=start)
    assert started.estimates == pytest.approx(plain.estimates, rel=1e-9)


@pytest.mark.parametrize("counts", [[1, 1, 1, 2] * 50, [3], [1] + [0] * 99])
def test_no_more_spread_than_poisson_is_named(counts):
    fit = fit_counts(counts)
    assert fit.boundary == "one_stream,poisson"
    assert fit.loglik == pytest.approx(poisson.logpmf(counts, np.mean(counts)).sum(), abs=1e-5)
    assert fit.std_errors == {"alpha1": None, "beta": None}
    assert_usable(fit, counts, 1)


def test_a_stream_for_one_policy_is_named():
    book = draw_book(2_000)
    n, t = np.append(book.counts, 5_000), np.append(book.exposure, 1)
    fit = fit_counts(n, t)
    assert fit.boundary == "lone_unit"
    assert_usable(fit, n, t)


def test_units_that_never_claim_are_named():
    counts = np.repeat(range(12), [500, 0, 9, 13, 19, 19, 14, 11, 6, 5, 2, 2])
    fit = fit_counts(counts)
    assert "no_historical" in fit.boundary
    assert_usable(fit, counts, 1)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(0, 5_000), st.floats(1e-3, 1e3)), min_size=1, max_size=12))
def test_any_sample_with_a_claim_gives_a_usable_fit(rows):
    n, t = np.array([*rows, (1, 1.0)]).T
    two, one = fit_counts(n, t), fit_counts(n, t, streams=1)
    assert_usable(two, n, t)
    assert_usable(one, n, t)
    assert two.loglik >= one.loglik - 1e-9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 0],), "no claims"),
        (([],), "no exposure"),
        (([1, 0], [0, 0]), "no exposure"),
        (([1, 1], [0, 1]), "claims but no exposure"),
        (([1, -1],), "negative"),
        (([1, np.nan],), "finite"),
        (([1, 1], [1, np.inf]), "finite"),
        (([1, 1.5],), "whole"),
        (([1, 1], [1]), "2 claim counts but 1"),
        (([1, 0], None, [0, 1]), "no claims"),
        ((["x"],), "number"),
    ],
)
def test_refuses_what_cannot_be_fitted(arguments, cause):
    with pytest.raises(DataError, match=cause):
        fit_counts(*arguments)


def test_refuses_three_streams():
    with pytest.raises(SettingsError):
        fit_counts([1], streams=3)
