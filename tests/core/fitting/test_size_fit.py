import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import expon, lomax

from premia.core.errors import DataError, SettingsError
from premia.core.fitting.size_fit import fit_sizes
from premia.core.model.params import SizeParams
from premia.core.model.sizes import log_density, mean_claim

from model_samples import draw_book, french_book, numerical_errors
from portfolios import portfolio

pytestmark = pytest.mark.filterwarnings("error")

AMOUNTS = draw_book(8_000).amounts


def naive_loglik(values, y, limit=np.inf):
    laws = expon(scale=1 / values["mu"]), lomax(values["delta"], scale=values["sigma"])
    f, g = (np.where(y < limit, law.pdf(y), law.sf(limit)) for law in laws)
    return np.log(values["nu"] * f + (1 - values["nu"]) * g).sum()


def assert_usable(fit, y, limit=None):
    assert fit.converged
    assert SizeParams.from_estimates(fit.estimates) == fit.params
    assert fit.loglik == pytest.approx(
        log_density(fit.params, y, limit).sum(), rel=1e-10, abs=1e-12
    )
    assert 0 < mean_claim(fit.params, limit or 1e15) < np.inf


def test_reaches_the_best_known_maximum_of_fremtpl():
    assert fit_sizes(french_book("freMTPL").amounts).loglik == pytest.approx(-134_122.955, abs=1e-3)


def test_reaches_the_best_known_maximum_of_ausautobi():
    amounts = pd.read_parquet(portfolio("ausautoBI") / "ausautoBI8999.parquet").AggClaim
    assert fit_sizes(amounts).loglik == pytest.approx(-249_720.237, abs=1e-3)


@pytest.mark.parametrize("limit", [None, 30_000.0])
def test_likelihood_and_errors_agree_with_a_naive_density(limit):
    fit = fit_sizes(AMOUNTS, limit=limit)

    def loglik(values):
        return naive_loglik(values, AMOUNTS, limit or np.inf)

    assert fit.loglik == pytest.approx(loglik(fit.estimates), rel=1e-12)
    assert fit.std_errors == pytest.approx(numerical_errors(loglik, fit.estimates), rel=2e-3)
    for name, value in fit.estimates.items():
        assert all(loglik(fit.estimates | {name: value * k}) < fit.loglik for k in (0.9999, 1.0001))


def test_a_fixed_nu_is_kept_and_has_no_error():
    free = fit_sizes(AMOUNTS)
    assert fit_sizes(AMOUNTS, free.params.nu).estimates == pytest.approx(free.estimates, rel=1e-9)
    fixed = fit_sizes(AMOUNTS, 0.97)
    assert (fixed.params.nu, fixed.std_errors["nu"], fixed.n_parameters) == (0.97, None, 3)
    assert fixed.loglik < free.loglik
    assert_usable(fixed, AMOUNTS)


@pytest.mark.parametrize(("nu", "boundary"), [(1.0, "one_stream"), (0.0, "no_historical")])
def test_nu_may_be_fixed_at_either_end(nu, boundary):
    fit = fit_sizes(AMOUNTS, nu)
    assert (fit.params.nu, fit.boundary) == (nu, boundary)
    assert_usable(fit, AMOUNTS)


def test_one_stream_is_the_censored_exponential():
    fit, seen = fit_sizes(AMOUNTS, limit=5_000, streams=1), (AMOUNTS < 5_000).sum()
    mu = seen / np.minimum(AMOUNTS, 5_000).sum()
    assert fit.estimates == pytest.approx({"mu": mu}, rel=1e-12)
    assert fit.std_errors == pytest.approx({"mu": mu / np.sqrt(seen)}, rel=1e-12)
    assert (fit.n_parameters, fit.boundary) == (1, None)


@pytest.mark.parametrize(("units", "limit"), [(8_000, None), (150_000, None), (150_000, 2e4)])
def test_order_and_currency_do_not_matter(units, limit):
    y = draw_book(units).amounts.round(2) + 0.01
    fit = fit_sizes(y, limit=limit)
    assert_usable(fit, y, limit)
    shuffled = fit_sizes(np.random.default_rng(0).permutation(y), limit=limit)
    assert shuffled.estimates == pytest.approx(fit.estimates, rel=1e-12)
    cents = fit_sizes(100 * y, limit=limit and 100 * limit).params
    back = {**vars(cents), "mu": cents.mu * 100, "sigma": cents.sigma / 100}
    assert back == pytest.approx(fit.estimates, rel=1e-10)


@pytest.mark.parametrize(
    ("amounts", "limit", "boundary"),
    [
        ([700.0], None, "one_stream"),
        ([700.0] * 50, None, "one_stream"),
        ([700.0] * 60_000, None, "one_stream"),
        ([700.0] * 50, 500, "one_stream,beyond_limit"),
        ([*AMOUNTS[:1000], 1e12], None, "lone_claim"),
    ],
)
def test_degenerate_samples_are_named(amounts, limit, boundary):
    fit = fit_sizes(amounts, limit=limit)
    assert boundary in fit.boundary
    assert_usable(fit, amounts, limit)


def test_of_two_exponentials_the_larger_is_unforeseeable():
    rng = np.random.default_rng(0)
    y = np.append(rng.gamma(2, 50, 500), rng.gamma(2, 50_000, 1_500))
    fit = fit_sizes(y)
    assert fit.boundary == "exponential_tail"
    assert fit.params.sigma / fit.params.delta > 100 / fit.params.mu
    assert fit.std_errors["delta"] is None and fit.std_errors["mu"] > 0


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(0.01, 1e12), min_size=1, max_size=15),
    st.sampled_from([None, 0.5, 0.9999]),
    st.sampled_from([None, 1e3]),
)
def test_any_amounts_give_a_usable_fit(amounts, nu, limit):
    fit = fit_sizes(amounts, nu, limit=limit)
    assert_usable(fit, amounts, limit)
    assert fit.loglik >= fit_sizes(amounts, limit=limit, streams=1).loglik - 1e-5


@pytest.mark.parametrize(
    ("amounts", "cause"),
    [([], "no amounts"), ([1, 0], "nil"), ([1, -5], "negative"), ([np.inf], "finite")],
)
def test_refuses_what_cannot_be_fitted(amounts, cause):
    with pytest.raises(DataError, match=cause):
        fit_sizes(amounts)


@pytest.mark.parametrize("options", [{"nu": 1.5}, {"nu": np.nan}, {"limit": 0}])
def test_refuses_impossible_options(options):
    with pytest.raises(SettingsError):
        fit_sizes([1.0], **options)
