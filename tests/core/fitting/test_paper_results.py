"""What can be reproduced of the paper's figures."""

from dataclasses import asdict, astuple

import numpy as np
import pytest

from premia.core.errors import DataError
from premia.core.fitting.count_fit import fit_counts
from premia.core.fitting.paper_em import paper_count_em, paper_size_em
from premia.core.fitting.size_fit import fit_sizes
from premia.core.model.counts import expected_frequency
from premia.core.model.params import CountParams, SizeParams
from premia.core.model.sizes import quantile

from model_samples import PAPER

NU = 0.9039196
# Table 1 says that beta is 0.5, but its figures are those of 5.
TABLE_1 = CountParams(alpha1=3, alpha2=1, beta=5, p=0.6)
MOMENT_START = CountParams(96.14042, 31.54888, 0.01927362, 0.6555556)
SECOND_START = CountParams(150, 20, 0.02, 0.6555556)


def quarters(count, seed):
    rng = np.random.default_rng(seed)
    shapes = PAPER.alpha1 + PAPER.alpha2 * (rng.random(count) >= PAPER.p)
    return rng.negative_binomial(shapes, PAPER.beta / (1 + PAPER.beta))


@pytest.fixture(scope="module")
def amounts():
    """Evenly spaced quantiles stand in for the paper's million simulated claims."""
    return quantile(SizeParams(1, 2, 0.5, NU), (np.arange(10_000) + 0.5) / 10_000)


def test_nu():
    assert PAPER.counts.nu == pytest.approx(NU, abs=5e-8)


def test_first_row_of_table_1():
    mu, delta, sigma = 1, 2, 0.5
    printed_severity = TABLE_1.nu / mu + (1 - TABLE_1.nu) * delta / sigma
    assert expected_frequency(TABLE_1, 0, 0) * printed_severity == pytest.approx(0.8840, abs=5e-5)


@pytest.mark.parametrize(
    ("year", "before", "after"), [(3, 0.8445, 0.7473), (6, 0.8047, 0.7360), (9, 0.7965, 0.7423)]
)
def test_claim_free_steps_of_table_1(year, before, after):
    # By these years there are as many claims as years, and the severity cancels in the ratio.
    first, second = expected_frequency(TABLE_1, year, [year, year + 1])
    assert (after - 5e-5) / (before + 5e-5) < second / first < (after + 5e-5) / (before - 5e-5)


@pytest.mark.parametrize(
    ("nu", "estimate_nu", "first", "iterations"),
    [
        (NU, False, (1.0018, 1.5720, 0.1476, NU), 110),
        pytest.param(0.9, True, (1.0002, 1.5970, 0.1516, 0.9311), 1552, marks=pytest.mark.slow),
    ],
)
def test_path_of_the_size_em(amounts, nu, estimate_nu, first, iterations):
    run = paper_size_em(amounts, SizeParams(1.5, 2.5, 0.2, nu), estimate_nu=estimate_nu)
    # The paper's figures come from one random sample, and those of others differ by this much.
    assert astuple(run.trace[1]) == pytest.approx(first, rel=0.02)
    assert run.iterations == pytest.approx(iterations, rel=0.2)
    assert run.settled and (np.diff(run.logliks) > -1e-9).all()
    best = fit_sizes(amounts, None if estimate_nu else nu)
    assert asdict(run.params) == pytest.approx(best.estimates, rel=1e-4)


def test_size_em_agrees_with_r(amounts):
    # Rscript benchmarks/paper_em.R amounts.f64 free 10
    run = paper_size_em(
        amounts, SizeParams(1.5, 2.5, 0.2, 0.9), estimate_nu=True, most_iterations=10
    )
    assert astuple(run.params) == pytest.approx(
        (1.011394, 1.651827, 0.2492421, 0.9383006), rel=1e-6
    )
    assert not run.settled


def test_count_parameters_are_recovered():
    fit = fit_counts(quarters(50_000, seed=0))
    for name, value in asdict(PAPER.counts).items():
        assert abs(fit.estimates[name] - value) < 3 * fit.std_errors[name] < 0.04 * value


@pytest.mark.parametrize("seed", range(5))
def test_the_default_fit_is_the_same_from_both_starts(seed):
    counts = quarters(180, seed)
    first, second = (fit_counts(counts, start=start) for start in (MOMENT_START, SECOND_START))
    assert first.estimates == pytest.approx(second.estimates, rel=1e-9)
    assert first.converged and first.boundary is None


def test_count_em_from_moments_climbs_to_the_default_fit():
    counts = quarters(180, seed=0)
    run = paper_count_em(counts, tolerance=1e-6)
    assert run.settled and (np.diff(run.logliks) > -1e-9).all()
    assert asdict(run.params) == pytest.approx(fit_counts(counts).estimates, rel=1e-5)


@pytest.mark.slow
def test_count_em_can_stall_from_the_second_start():
    shortfalls = [
        fit_counts(counts).loglik
        - paper_count_em(counts, SECOND_START, most_iterations=300).logliks[-1]
        for counts in (quarters(180, seed) for seed in range(5))
    ]
    assert min(shortfalls) > -1e-9 and max(shortfalls) > 1


def test_count_em_needs_more_spread_than_poisson():
    with pytest.raises(DataError, match="moments"):
        paper_count_em([1, 1, 1, 2] * 10)
