from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.core.errors import DataError
from premia.core.fitting.joint_fit import fit_first_claims, fit_joint
from premia.core.model.histories import Histories
from premia.core.model.params import JointParams
from premia.core.model.pure_premiums import joint_posterior
from premia.core.model.simulation import DEFAULT_PARAMS, draw_amounts, draw_intensities

from model_samples import PAPER, draw_book, french_book, numerical_errors

pytestmark = pytest.mark.filterwarnings("error")

BOOK = draw_book(4_000)


def loglik(estimates, book, limit=None):
    return joint_posterior(JointParams.from_estimates(estimates), book, limit).loglik.sum()


def assert_usable(fit, book, limit=None):
    assert fit.converged
    assert JointParams.from_estimates(fit.estimates) == fit.params
    assert fit.loglik == pytest.approx(loglik(fit.estimates, book, limit), rel=1e-10)
    premia = joint_posterior(fit.params, book, limit or 1e15).pure_premium
    assert np.isfinite(premia).all() and (premia > 0).all()


def assert_recovers(fit, truth):
    for name, value in asdict(truth).items():
        assert abs(fit.estimates[name] - value) < 3.5 * fit.std_errors[name], name


def test_reaches_the_best_known_maximum_of_fremtpl():
    book = french_book("freMTPL")
    fit = fit_joint(book)
    assert fit.loglik == pytest.approx(-202_296.745, abs=0.001)
    assert joint_posterior(fit.params, book).pure_premium.mean() == pytest.approx(161.96, abs=0.01)


def test_recovers_a_large_book():
    book = draw_book(100_000)
    fit = fit_joint(book)
    assert_usable(fit, book)
    assert_recovers(fit, DEFAULT_PARAMS)


def test_standard_errors_do_not_depend_on_the_way_to_the_maximum(monkeypatch):
    book = draw_book(30_000)
    usual = fit_joint(book)
    monkeypatch.setattr("premia.core.fitting.joint_fit._LARGE_SAMPLE", 2_000)
    assert fit_joint(book).std_errors == pytest.approx(usual.std_errors, rel=1e-7)


@pytest.mark.parametrize("limit", [None, 6.0])
def test_recovers_quarters_with_thousands_of_claims(limit):
    book = draw_book(40, PAPER, exposure=1)
    fit = fit_joint(book, limit=limit)
    assert_usable(fit, book, limit)
    assert_recovers(fit, PAPER)


def test_unknown_and_censored_amounts_and_a_fleet():
    fleet = draw_book(1, exposure=4_000, seed=1)
    book = Histories(
        np.append(BOOK.counts, fleet.counts),
        np.append(BOOK.exposure, fleet.exposure),
        np.append(BOOK.amounts, fleet.amounts)[::2],
        np.append(BOOK.units, fleet.units + BOOK.counts.size)[::2],
    )
    assert book.known.max() > 64
    fit = fit_joint(book, limit=20_000)
    assert_usable(fit, book, 20_000)
    errors = numerical_errors(lambda values: loglik(values, book, 20_000), fit.estimates)
    assert fit.std_errors == pytest.approx(errors, rel=0.01)
    for name, value in fit.estimates.items():
        for factor in (0.9999, 1.0001):
            assert loglik(fit.estimates | {name: value * factor}, book, 20_000) < fit.loglik


def test_units_of_very_unlike_size():
    book = draw_book(6, replace(DEFAULT_PARAMS, alpha1=4.0, p=0.3), exposure=300)
    giant = draw_book(1, replace(DEFAULT_PARAMS, alpha1=4.0, p=0.0), exposure=100_000)
    book = Histories(
        np.append(book.counts, giant.counts),
        np.append(book.exposure, giant.exposure),
        np.append(book.amounts, giant.amounts),
        np.append(book.units, giant.units + 6),
    )
    fit = fit_joint(book)
    assert_usable(fit, book)
    assert fit.params.delta == pytest.approx(2.5, abs=3 * fit.std_errors["delta"])


def test_order_currency_time_unit_and_start_do_not_matter():
    rng, fit = np.random.default_rng(0), fit_joint(BOOK)
    units, claims = rng.permutation(BOOK.counts.size), rng.permutation(BOOK.amounts.size)
    owners = np.argsort(units)[BOOK.units[claims]]
    assert fit == fit_joint(
        Histories(BOOK.counts[units], BOOK.exposure[units], BOOK.amounts[claims], owners)
    )
    premia = joint_posterior(fit.params, BOOK).pure_premium
    other = replace(BOOK, amounts=100 * BOOK.amounts, exposure=12 * BOOK.exposure)
    monthly_cents = joint_posterior(fit_joint(other).params, other).pure_premium
    np.testing.assert_allclose(monthly_cents * 12 / 100, premia, rtol=1e-10)
    for start in (fit.params, fit_joint(BOOK, streams=1).params):
        assert fit_joint(BOOK, start=start).estimates == pytest.approx(fit.estimates, rel=1e-9)


def test_one_stream():
    fit = fit_joint(BOOK, limit=9_000, streams=1)
    assert (list(fit.estimates), fit.n_parameters) == (["alpha1", "beta", "mu"], 3)
    assert_usable(fit, BOOK, 9_000)


def test_a_stream_active_in_every_unit_is_named():
    # When p is 0, about half of all samples have their maximum there.
    books = (draw_book(1_500, replace(DEFAULT_PARAMS, p=0.0), seed=seed) for seed in range(8))
    book, fit = next((b, f) for b in books if (f := fit_joint(b)).boundary == "always_active")
    assert fit.params.p < 1e-12 and fit.std_errors["p"] is None
    assert_usable(fit, book)


@pytest.mark.parametrize(
    ("book", "boundary"),
    [
        (Histories([1], [1], [700], [0]), "one_stream,poisson"),
        (Histories([1, 1, 1, 2] * 9, [1] * 36, [700] * 36, range(36)), "one_stream,poisson"),
        (
            Histories(
                np.append(BOOK.counts, 5_000),
                np.append(BOOK.exposure, 1),
                np.append(BOOK.amounts, np.resize(BOOK.amounts, 5_000)),
                np.append(BOOK.units, [BOOK.counts.size] * 5_000),
            ),
            "lone_unit",
        ),
    ],
)
def test_degenerate_books_are_named(book, boundary):
    fit = fit_joint(book)
    assert fit.boundary == boundary
    assert_usable(fit, book)


def test_an_absurd_amount_makes_the_tail_heavy():
    book = replace(BOOK, amounts=np.append(1e12, BOOK.amounts[1:]))
    fit = fit_joint(book)
    assert fit.params.delta < fit_joint(BOOK).params.delta
    assert_usable(fit, book)


UNIT = st.tuples(
    st.lists(st.floats(0.01, 1e12), max_size=4), st.integers(0, 3), st.floats(0.01, 50)
)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.lists(UNIT, max_size=6), st.sampled_from([None, 1e3]))
def test_any_book_with_an_amount_gives_a_usable_fit(units, limit):
    lists, unknown, exposure = zip(*units, ([500.0], 0, 1.0), strict=True)
    known = [len(amounts) for amounts in lists]
    owners = np.repeat(range(len(known)), known)
    book = Histories(np.add(known, unknown), exposure, np.concatenate(lists), owners)
    fit = fit_joint(book, limit=limit)
    assert_usable(fit, book, limit)
    assert fit.loglik >= fit_joint(book, limit=limit, streams=1).loglik - 1e-5


@pytest.mark.parametrize(("counts", "cause"), [([0, 0], "no claims"), ([0, 2], "no amounts")])
def test_refuses_what_cannot_be_fitted(counts, cause):
    with pytest.raises(DataError, match=cause):
        fit_joint(Histories(counts, [1, 1], [], []))


def test_first_claims_follow_the_pair_density():
    rng, truth, watched = np.random.default_rng(0), replace(DEFAULT_PARAMS, alpha2=8.0), 12.0
    historical, unforeseeable = draw_intensities(rng, truth, 30_000)
    waits = rng.exponential(1 / (historical + unforeseeable))
    y = draw_amounts(rng, truth, rng.random(waits.size) * (historical + unforeseeable) > historical)
    free = np.full((waits >= watched).sum(), watched)
    waits, y = waits[waits < watched], y[waits < watched]
    fit = fit_first_claims(waits, y, free)
    assert_recovers(fit, truth)

    a1, a2, beta, p, mu, delta, sigma = asdict(fit.params).values()
    f, g = mu * np.exp(-mu * y), delta / sigma * (1 + y / sigma) ** (-delta - 1)
    dormant, active = (a / beta * (1 + waits / beta) ** (-a - 1) for a in (a1, a1 + a2))
    pairs = p * f * dormant + (1 - p) * (a1 * f + a2 * g) / (a1 + a2) * active
    none = p * (1 + free / beta) ** -a1 + (1 - p) * (1 + free / beta) ** -(a1 + a2)
    assert fit.loglik == pytest.approx(np.log(pairs).sum() + np.log(none).sum(), rel=1e-12)
