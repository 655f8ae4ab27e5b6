"""The parts that every fit shares: EM, derivatives, and the compression of samples."""

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from premia.core.fitting.cells import (
    EXACT_GRID,
    Claimants,
    CountCells,
    SizeCells,
    gauss_nodes,
    grid_weights,
)
from premia.core.fitting.count_fit import CountModel, count_space
from premia.core.fitting.joint_likelihood import JointModel, LargeJointModel, blocks_of, joint_space
from premia.core.fitting.likelihood import Starts
from premia.core.fitting.search import run_em
from premia.core.fitting.size_fit import SizeModel, size_space
from premia.core.model.histories import Histories
from premia.core.model.special import digamma_rising, rising_with_derivatives, trigamma_rising
from premia.core.model.stream_split import LONGEST_RECURSION

from model_samples import draw_book


def models():
    book = draw_book(300)
    counts = CountCells.of(book.counts, book.exposure / 8, np.ones(300))
    sizes = SizeCells.of(book.amounts / 1e3, 8.0)
    spaces = count_space(counts), size_space(sizes)
    blocks = list(blocks_of(spaces[0], Claimants.of(book, 8, 1e3), 8.0, EXACT_GRID, 3))
    without_amounts = CountCells.of(book.counts, book.exposure / 8, 1.0 * (book.known == 0))
    joint = joint_space(*spaces), CountModel.of(spaces[0], [without_amounts]), blocks
    return {
        "counts": CountModel.of(spaces[0], [counts]),
        "sizes": SizeModel(spaces[1], sizes),
        "joint": JointModel(*joint),
        "large joint": LargeJointModel(*joint),
    }


@pytest.fixture(params=["counts", "sizes", "joint", "large joint"])
def model(request):
    return models()[request.param]


def points(model, count):
    return np.random.default_rng(0).normal(size=(count, len(model.space.names)))


def test_em_never_loses_likelihood(model):
    trace = [run_em(model, Starts.of(points(model, 6)), cycles)[1] for cycles in range(11)]
    assert (np.diff(trace, axis=0) >= -1e-9).all()
    assert (trace[-1] > trace[0] + 1).all()


def test_derivatives_agree_with_differences(model):
    x = points(model, 1)
    at, nudges = model.derivatives(x), 2e-3 * np.eye(x.size)
    up, down = model.derivatives(x + nudges), model.derivatives(x - nudges)
    assert at.loglik == pytest.approx(model.e_step(x)[0], rel=1e-13)
    assert at.score[0] == pytest.approx((up.loglik - down.loglik) / 4e-3, rel=1e-5, abs=1e-4)
    assert at.hessian[0] == pytest.approx((up.score - down.score) / 4e-3, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize(
    "x",
    [
        [-0.2, 0.1, 0.5, 1.4, 0.3, 0.9, -1.0],
        [0.0, -0.5, 17.0, 0.0, 0.3, 17.0, -1.0],  # Poisson counts, and an exponential tail
        [-15.0, 0.0, 2.0, -20.0, 3.0, 0.5, 0.0],  # no historical stream
        [0.0, -30.0, 17.0, 3.0, 3.0, 0.5, -2.0],  # hardly an unforeseeable one
    ],
)
def test_the_exact_joint_derivatives_agree_with_the_recursion(x):
    exposure = np.random.default_rng(1).uniform(1, 300, 40)
    book = draw_book(40, exposure=200)
    book = Histories(book.counts + (exposure > 200), exposure, book.amounts, book.units)
    units = Claimants.of(book, 8, 1e3)
    spaces = count_space(units.cells), size_space(SizeCells.of(units.amounts, 8.0))
    blocks = list(blocks_of(spaces[0], units, 8.0, EXACT_GRID, LONGEST_RECURSION))
    exact, recursion = (
        kind(joint_space(*spaces), None, blocks) for kind in (LargeJointModel, JointModel)
    )
    x = np.array([x])
    found, expected = exact.derivatives(x), recursion.derivatives(x)
    assert found.loglik == pytest.approx(expected.loglik, rel=1e-12)
    assert found.score == pytest.approx(expected.score, rel=1e-9, abs=1e-8)
    hessian = recursion.accurate_hessian(x[0])
    assert exact.accurate_hessian(x[0]) == pytest.approx(hessian, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("shape", [1e-6, 0.3, 7.0, 29.9, 400.0, 1e12])
def test_rising_derivatives_agree_with_their_sums(shape):
    terms = shape + np.arange(50.0)
    assert digamma_rising(shape, 50.0) == pytest.approx((1 / terms).sum(), rel=1e-12, abs=0)
    assert trigamma_rising(shape, 50.0) == pytest.approx(-(terms**-2).sum(), rel=1e-9, abs=0)


def test_rising_factorials_of_many_shapes_agree_with_their_sums():
    n, shapes = np.arange(40.0), np.geomspace(1e3, 1e-3, 40)
    terms = [shape + np.arange(count) for shape, count in zip(shapes, n, strict=True)]
    sums = [[np.log(own).sum(), (1 / own).sum(), -(own**-2).sum()] for own in terms]
    assert pytest.approx(np.array(sums), rel=1e-9, abs=0) == rising_with_derivatives(shapes, n).T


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
    (sample,) = units.samples(700)
    assert len(sample) <= 700
    assert sample.cells.weights.sum() == pytest.approx(len(units), rel=0.03)
    assert sample.amounts[sample.first + sample.known - 1].max() == book.amounts.max()


def test_claimants_are_in_the_order_of_their_contents():
    book = draw_book(3_000, exposure=8)
    rng = np.random.default_rng(0)
    counts, exposure = book.counts + rng.integers(2, size=3_000), rng.integers(1, 4, 3_000)
    amounts = np.ceil(book.amounts / 1e3)
    units = Claimants.of(Histories(counts, exposure, amounts, book.units), 1, 1)
    lists = [units.amounts_of(unit).tolist() for unit in range(len(units))]
    given = [sorted(amounts[book.units == unit]) for unit in np.unique(book.units)]
    assert sorted(lists) == sorted(given)
    keys = [
        (-len(own), n, max(own), t, sum(own))
        for own, n, t in zip(lists, *units.cells[:2], strict=True)
    ]
    assert keys == sorted(keys)
