"""Fits reach their maximum although rounding hides the last gains, and say when they have not."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import digamma

from premia.core.fitting import search
from premia.core.fitting.cells import CountCells
from premia.core.fitting.count_fit import CountModel, count_space, fit_counts
from premia.core.fitting.joint_fit import fit_joint
from premia.core.fitting.size_fit import fit_sizes

from model_samples import PAPER, draw_book


def quarters(seed, scale=1):
    """The paper's 180 quarters, with `scale` times its 5,500 claims in each."""
    rng = np.random.default_rng(seed)
    shapes = PAPER.alpha1 + PAPER.alpha2 * (rng.random(180) >= PAPER.p)
    return rng.negative_binomial(shapes, PAPER.beta / (scale + PAPER.beta))


@pytest.mark.parametrize("scale", [1, 100, 10_000])
@pytest.mark.parametrize("seed", [2, 25, 37, 91, 103, 107])
def test_quarters_with_many_claims_converge(seed, scale):
    counts = quarters(seed, scale)
    one, two = (fit_counts(counts, streams=streams) for streams in (1, 2))
    assert one.converged and two.converged

    def score(shape):
        return (digamma(shape + counts) - digamma(shape)).mean() - np.log1p(counts.mean() / shape)

    assert one.params.alpha1 == pytest.approx(brentq(score, 1, 1e3), rel=1e-9)


@pytest.mark.parametrize("scale", [1e-3, 1, 100, 10_000])
@pytest.mark.parametrize("log_beta", [-1.0, 4.0, 18.0])
def test_the_allowance_covers_the_rounding_that_is_there(scale, log_beta):
    counts = quarters(0, scale).astype(float)
    cells = CountCells.of(counts, np.full(180, counts.mean()), np.ones(180))
    space = count_space(cells)
    point = np.array([-0.1, -1.3, log_beta - np.log(counts.mean()) * (log_beta < 18), 0.4])
    nudges = 1e-13 * np.random.default_rng(0).normal(size=(200, 4))
    at = CountModel.of(space, [cells]).derivatives(point + nudges)
    rounding = np.ptp(at.loglik - nudges @ at.score[0])
    assert rounding < space.rounding(at.loglik[0]) < 1e4 * rounding


def test_a_fit_follows_a_long_flat_ridge_to_its_end():
    rng = np.random.default_rng(82)
    book = draw_book(int(10 ** rng.uniform(1.7, 4)), seed=rng)
    fit = fit_counts(book.counts, book.exposure)
    assert fit.converged and fit.boundary == "no_historical"


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    book, run_newton = draw_book(2000), search.run_newton
    fits = (
        lambda: fit_counts(quarters(2, 10_000)),
        lambda: fit_sizes(book.amounts),
        lambda: fit_joint(book),
    )
    assert all(fit().converged for fit in fits)
    monkeypatch.setattr(
        search,
        "run_newton",
        lambda model, starts, gain, *_, **__: run_newton(model, starts, gain, 0),
    )
    assert not any(fit().converged for fit in fits)


def test_a_shortfall_smaller_than_rounding_is_still_seen(monkeypatch):
    counts, run_newton = quarters(2, 10_000), search.run_newton
    best = fit_counts(counts)

    def ending_beside_the_top(model, *given, **options):
        top, _ = run_newton(model, *given, **options)
        beside = top._replace(x=top.x + np.array([1e-6, 0, 0, 0]))
        return beside, model.derivatives(beside.x)

    monkeypatch.setattr(search, "run_newton", ending_beside_the_top)
    fit = fit_counts(counts)
    assert fit.loglik == pytest.approx(best.loglik, abs=1e-5) and not fit.converged
