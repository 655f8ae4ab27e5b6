"""Credibility by tariff, against numerical integration and a general optimiser."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

from premia.core.fitting.segment_fits import fit_policies
from premia.core.model.book import Sample
from premia.core.model.counts import frequency_interval
from premia.core.model.histories import Histories
from premia.core.model.params import FitName
from premia.core.pricing.basis import Basis
from premia.core.pricing.choice import choose_basis
from premia.core.settings import PricingSettings

from model_samples import numerical_errors

PRIOR = {"alpha1": 1.6, "alpha2": 5.0, "beta": 4.0, "p": 0.85, "kappa": 0.7}
SIZES = {"mu": 1 / 1000, "delta": 3.0, "sigma": 9000.0}
COUNTS, YEARS, TARIFFS = [0, 1, 3, 2], [2.0, 0.7, 5.0, 3.0], np.array([0.6, 0.7, 2.5, 1.4])
HISTORIES = Histories(COUNTS, YEARS, [800, 300, 7000, 2500], [1, 2, 2, 3], TARIFFS)


def basis_of(method):
    count_fit = FitName.POLICY_COUNTS_BY_TARIFF
    size_fit = FitName.SIZES
    if method == "joint":
        count_fit = size_fit = FitName.POLICY_JOINT_BY_TARIFF
    estimates = {count_fit: PRIOR | SIZES, FitName.SIZES: SIZES | {"nu": 0.8}}
    return Basis.of(estimates, method, count_fit, size_fit, None, None)


def shapes_at(unit):
    return (PRIOR[name] * TARIFFS[unit] ** 0.7 for name in ("alpha1", "alpha2", "beta"))


@pytest.mark.parametrize("method", ["frequency", "product"])
@pytest.mark.parametrize("unit", range(4))
def test_the_posterior_of_counts_and_its_interval(method, unit):
    alpha1, alpha2, beta = shapes_at(unit)

    def density(x):
        dormant, active = (
            np.exp(a * np.log(beta * x) - beta * x - special.gammaln(a)) / x
            for a in (alpha1, alpha1 + alpha2)
        )
        return (0.85 * dormant + 0.15 * active) * x ** COUNTS[unit] * np.exp(-x * YEARS[unit])

    def mass(end, power=0):
        return integrate.quad(lambda x: x**power * density(x), 0, end, epsabs=0, epsrel=1e-10)[0]

    basis = basis_of(method)
    posterior = basis.posterior(HISTORIES)
    assert posterior.frequency[unit] == approx(mass(40, 1) / mass(40), rel=1e-8)
    ends = frequency_interval(basis.prior(HISTORIES), COUNTS, YEARS, posterior.p_active)
    assert [mass(end[unit]) / mass(40) for end in ends] == approx([0.025, 0.975], rel=1e-7)


@pytest.mark.parametrize("unit", range(4))
def test_the_joint_premium(unit):
    alpha1, alpha2, beta = shapes_at(unit)
    (x1, w1), (x2, w2) = (special.roots_genlaguerre(40, a - 1) for a in (alpha1, alpha2))
    first, second = x1[:, None] / beta, np.r_[0, x2 / beta]
    weights = np.outer(w1 / w1.sum(), np.r_[0.85, 0.15 * w2 / w2.sum()])
    amounts = HISTORIES.amounts[HISTORIES.units == unit]
    weights = weights * np.exp(-(first + second) * YEARS[unit])
    weights *= (first + second) ** (COUNTS[unit] - amounts.size)
    for y in amounts:
        weights *= first * stats.expon.pdf(y, 0, 1000) + second * stats.lomax.pdf(y, 3, 0, 9000)
    premium = (weights * (first * 1000 + second * 4500)).sum() / weights.sum()
    assert basis_of("joint").posterior(HISTORIES).pure_premium[unit] == approx(premium, rel=1e-8)


def sample_with(kappa, seed, size=4000):
    rng = np.random.default_rng(seed)
    tariff = rng.choice([0.2, 0.5, 1, 2, 4], size)
    t, scale = tariff * rng.integers(2, 8, size), tariff**kappa
    shape = scale * (1.6 + 8 * (rng.random(size) > 0.85))
    n = rng.poisson(t * rng.gamma(shape, 1 / (4 * scale)))
    none, quiet = np.zeros(0), n == 0
    claimants = Histories(n[~quiet], t[~quiet], none, none, tariff[~quiet])
    sample = Sample("all", claimants, t[quiet], np.ones(quiet.sum(), int), none, None, None, None)
    return replace(sample, claim_free_tariff=tariff[quiet]), (n, t, tariff)


def chosen(sample, fits):
    return choose_basis(sample, fits, "frequency", 2, PricingSettings())[0]


@pytest.mark.parametrize("as_if_large", [False, True])
def test_the_fit_is_the_maximum_and_recovers_kappa(monkeypatch, as_if_large):
    if as_if_large:
        monkeypatch.setattr("premia.core.fitting.tariff_credibility._FINE_FROM", 0)
    sample, (n, t, tariff) = sample_with(0.7, seed=1)
    fits = fit_policies(sample)
    fit = fits[FitName.POLICY_COUNTS_BY_TARIFF]
    (n, t, tariff), weights = np.unique([n, t, tariff], axis=1, return_counts=True)

    def loglik(alpha1, alpha2, beta, p, kappa):
        scale = tariff**kappa
        dormant, active = (
            stats.nbinom.pmf(n, a * scale, beta * scale / (beta * scale + t))
            for a in (alpha1, alpha1 + alpha2)
        )
        return weights @ np.log(p * dormant + (1 - p) * active)

    bounds = [(0.01, 50)] * 3 + [(0.01, 0.99), (0, 1)]
    best = optimize.minimize(lambda x: -loglik(*x), [1.6, 8, 4, 0.85, 0.7], bounds=bounds)
    assert fit.converged
    assert fit.loglik == approx(loglik(**fit.estimates), abs=1e-7)
    assert fit.loglik == approx(-best.fun, abs=1e-3)
    errors = numerical_errors(lambda estimates: loglik(**estimates), fit.estimates)
    assert fit.std_errors == approx(errors, rel=1e-5)
    assert abs(fit.estimates["kappa"] - 0.7) < 3 * fit.std_errors["kappa"] < 0.25
    assert chosen(sample, fits).kappa == fit.estimates["kappa"]


def test_kappa_is_not_kept_where_it_is_zero():
    sample, _ = sample_with(0.0, seed=2)
    assert chosen(sample, fit_policies(sample)).kappa == 0
