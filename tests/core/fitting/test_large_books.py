"""What a large book is summarised or split into must give the results of its policies."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import gammainc

from premia.core.fitting.joint_fit import fit_joint
from premia.core.fitting.segment_fits import fit_policies
from premia.core.goodness.bootstrap import replicate, with_p_values
from premia.core.goodness.count_tests import count_tests
from premia.core.goodness.segment_tests import bootstraps_of
from premia.core.model.book import Sample
from premia.core.model.counts import frequency_interval, gamma_mixture_quantiles
from premia.core.model.histories import Histories
from premia.core.model.params import FitName
from premia.core.model.pure_premiums import joint_posterior
from premia.core.model.simulation import DEFAULT_PARAMS

from model_samples import draw_book

pytestmark = pytest.mark.filterwarnings("error")

PARAMS = replace(DEFAULT_PARAMS, alpha2=12.0, p=0.9)


def sample_of(book):
    quiet, policies = np.unique(book.exposure[book.counts == 0], return_counts=True)
    claimants = book.where(book.counts > 0)
    return Sample("all", claimants, quiet, policies, np.sort(book.amounts), None, None, None)


def assert_same_fit(fit, expected):
    assert fit.converged and fit.loglik == approx(expected.loglik, rel=1e-12)
    assert fit.estimates == approx(expected.estimates, rel=1e-9)
    assert fit.std_errors == approx(expected.std_errors, rel=1e-6)


@pytest.mark.parametrize("parts_of_a_year", [1, 365])
def test_weighted_histories_are_fitted_and_tested_as_their_policies(parts_of_a_year):
    book = draw_book(1_500, PARAMS)
    book = replace(book, exposure=np.ceil(book.exposure * parts_of_a_year) / parts_of_a_year)
    sample = sample_of(book)
    fits = fit_policies(sample)
    assert_same_fit(fits[FitName.POLICY_JOINT], fit_joint(book))
    assert_same_fit(fits[FitName.POLICY_JOINT_ONE_STREAM], fit_joint(book, streams=1))
    bootstrap = bootstraps_of(sample, fits, seed=0)[FitName.POLICY_COUNTS]
    assert bootstrap.classes.units.sum() == 1_500
    assert bootstrap.classes.exposure @ bootstrap.classes.units == approx(book.exposure.sum())
    found = with_p_values(bootstrap, replicate(bootstrap, range(9)))
    expected = count_tests(book.counts, book.exposure, replicates=9)
    assert [test.p_value for test in found] == [test.p_value for test in expected]
    assert [test.statistic for test in found] == approx([test.statistic for test in expected])


def test_the_joint_fit_of_a_large_book_reaches_the_maximum_of_a_small_ones_search(monkeypatch):
    book = draw_book(1_200, PARAMS)
    by_differences = fit_joint(book, limit=20_000)
    monkeypatch.setattr("premia.core.fitting.joint_fit._LARGE_SAMPLE", 200)
    assert_same_fit(fit_joint(book, limit=20_000), by_differences)


@pytest.mark.parametrize("kappa", [0.0, 0.6])
def test_no_policys_posterior_depends_on_the_others(kappa):
    rng = np.random.default_rng(0)
    book = draw_book(120, PARAMS, exposure=12)
    shuffled = rng.permutation(book.amounts.size)
    exposure, tariff = rng.choice([5.0, 12.0], 120), rng.choice([0.5, 1.0, 1.7], 120)
    book = Histories(book.counts, exposure, book.amounts[shuffled], book.units[shuffled], tariff)

    def results(part):
        scale = part.prior_scale(kappa)
        posterior = joint_posterior(PARAMS, part, None, scale)
        prior = PARAMS.counts.scaled(scale)
        ends = frequency_interval(prior, part.counts, part.exposure, posterior.p_active)
        return np.array([*vars(posterior).values(), *ends])

    together = results(book)
    assert book.known.max() > 8
    for size in (1, 50):
        assert np.array_equal(np.hstack([results(part) for _, part in book.parts(size)]), together)


@pytest.mark.parametrize("level", [1e-6, 0.025, 0.5, 0.975, 1 - 1e-6])
def test_quantiles_of_mixtures_with_any_shapes(level):
    rng = np.random.default_rng(0)
    shapes, extra = 10 ** rng.uniform([[-1.5], [-6]], 5, (2, 3_000))
    weights = np.r_[rng.random(1_000), 10 ** rng.uniform(-12, 0, 1_000), [0, 1] * 500]
    (x,) = gamma_mixture_quantiles(shapes, extra, weights, [level])
    below = (1 - weights) * gammainc(shapes, x) + weights * gammainc(shapes + extra, x)
    assert np.abs(below - level).max() < 1e-7 * min(level, 1 - level)
