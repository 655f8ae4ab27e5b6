"""The parts that every fit shares: EM, derivatives, and the compression of samples."""

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from premia.core.fitting.compression import (
    EXACT_GRID,
    Claimants,
    CountCells,
    SizeCells,
    gauss_nodes,
    grid_weights,
)
from premia.core.fitting.count_fit import CountModel, count_space
from premia.core.fitting.joint_fit import JointModel, blocks_of, joint_space
from premia.core.fitting.likelihood import Starts
from premia.core.fitting.search import run_em
from premia.core.fitting.size_fit import SizeModel, size_space
from premia.core.model.special import digamma_rising, trigamma_rising

from model_samples import draw_book


def models():
    book = draw_book(300)
    counts = CountCells.of(book.counts, book.exposure / 8, np.ones(300))
    sizes = SizeCells.of(book.amounts / 1e3, 8.0)
    spaces = count_space(counts), size_space(sizes)
    blocks = list(blocks_of(spaces[0], Claimants.of(book, 8, 1e3), 8.0, EXACT_GRID, 3))
    without_amounts = CountCells.of(book.counts, book.exposure / 8, 1.0 * (book.known == 0))
    return {
        "counts": CountModel.of(spaces[0], [counts]),
        "sizes": SizeModel(spaces[1], sizes),
        "joint": JointModel(
            joint_space(*spaces), CountModel.of(spaces[0], [without_amounts]), blocks
        ),
    }


@pytest.fixture(params=["counts", "sizes", "joint"])
def model(request):
    return models()[request.param]


def points(model, count):
    return np.random.default_rng(0).normal(size=(count, len(model.space.names)))


def test_em_never_loses_likelihood(model):
    _, trace = run_em(model, Starts.free(points(model, 6)), cycles=10)
    assert (np.diff(trace, axis=0) >= -1e-9).all()
    assert (trace[-1] > trace[0] + 1).all()


def test_derivatives_agree_with_differences(model):
    x = points(model, 1)
    at, nudges = model.derivatives(x), 2e-3 * np.eye(x.size)
    up, down = model.derivatives(x + nudges), model.derivatives(x - nudges)
    assert at.loglik == pytest.approx(model.e_step(x)[0], rel=1e-13)
    assert at.score[0] == pytest.approx((up.loglik - down.loglik) / 4e-3, rel=1e-5, abs=1e-4)
    assert at.hessian[0] == pytest.approx((up.score - down.score) / 4e-3, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("shape", [1e-6, 0.3, 7.0, 29.9, 400.0, 1e12])
def test_rising_derivatives_agree_with_their_sums(shape):
    terms = shape + np.arange(50.0)
    assert digamma_rising(shape, 50.0) == pytest.approx((1 / terms).sum(), rel=1e-12, abs=0)
    assert trigamma_rising(shape, 50.0) == pytest.approx(-(terms**-2).sum(), rel=1e-9, abs=0)


def test_rising_derivatives_take_fractions():
    assert digamma_rising(2.0, 0.5) == pytest.approx(digamma(2.5) - digamma(2), rel=1e-12)
    assert trigamma_rising(2.0, 0.5) == pytest.approx(polygamma(1, 2.5) - polygamma(1, 2), rel=1e-9)


def smooth(y):
    return np.logaddexp(-y, -3 * np.log1p(y) - 2)


def test_gauss_nodes_give_the_same_sums():
    rng = np.random.default_rng(0)
    y = np.append(rng.pareto(1.5, 100_000), [1.204] * 5_000)
    weights, groups = rng.random(y.size), rng.integers(3, size=y.size)
    group, nodes, shares = gauss_nodes(y, weights, groups)
    assert nodes.size < y.size / 2 and (shares > 0).all()
    assert (np.lexsort((nodes, group)) == np.arange(nodes.size)).all()
    expected = np.bincount(groups, weights * smooth(y))
    assert np.bincount(group, shares * smooth(nodes)) == pytest.approx(expected, rel=1e-13)


def test_grid_weights_give_the_same_sums():
    y = np.sort(np.random.default_rng(0).pareto(1.5, 5_000))
    nodes, exact, weights = grid_weights([y, y[-3:]], 20.0, EXACT_GRID)
    expected = [smooth(np.minimum(part, 20)).sum() for part in (y, y[-3:])]
    assert weights @ smooth(nodes) == pytest.approx(expected, rel=1e-12)
    assert (weights @ (1 - exact)).tolist() == [(y >= 20).sum(), 3]


def test_a_sample_of_claimants_keeps_the_extremes_and_the_total():
    book = draw_book(30_000)
    units = Claimants.of(book, 8, 1)
    sample = units.sample(700)
    assert len(sample) <= 700
    assert sample.cells.weights.sum() == pytest.approx(len(units), rel=0.03)
    assert sample.amounts[sample.first + sample.known - 1].max() == book.amounts.max()
