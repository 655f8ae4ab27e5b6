from dataclasses import replace

import numpy as np
import pytest
from projected_level import USUAL, long_tailed, scored

from premia.core.projection.tail import Links, Tail

import longtail


def links_of(size, decay, years=6, step=0.25, noise=0.0, seed=0, span=1):
    """Every link of a triangle whose log factor to ultimate is size × decay ** age."""
    ages = np.arange(1, years / step + 1) * step
    start = np.concatenate([ages[: n - span][::-span] for n in range(span + 1, ages.size + 1)])
    stop, before = start + span * step, np.full(start.size, 1e6)
    error = noise * 0.8**start * np.random.default_rng(seed).standard_normal(start.size)
    return Links(start, stop, before, before * np.exp(size * (decay**start - decay**stop) + error))


@pytest.mark.parametrize(("step", "span"), [(0.25, 1), (0.25, 4), (1, 1)])
@pytest.mark.parametrize(("size", "decay"), [(0.5, 0.7), (0.8, 0.45), (-0.2, 0.6)])
def test_the_tail_continues_the_curve(size, decay, step, span):
    tail = Tail.fit(links_of(size, decay, step=step, span=span))
    assert np.log(tail.factor) == pytest.approx(size * decay**6, rel=0.01)
    expected = np.exp(size * (decay**2 - decay**3))
    assert tail.curve(np.arange(1.0, 4)) == pytest.approx([np.nan, expected], rel=1e-3, nan_ok=True)
    assert tail.variance == pytest.approx((0.3 * size * decay**6) ** 2, rel=0.05)


def test_links_that_only_scatter_rarely_give_a_tail():
    tails = [Tail.fit(links_of(0, 0.6, noise=0.02, seed=seed)).factor for seed in range(100)]
    assert tails.count(1) >= 90
    assert tails == pytest.approx([1] * 100, abs=0.01)


@pytest.mark.parametrize("links", [links_of(0, 0.6), links_of(0.5, 0.7, years=1.75)])
def test_a_settled_or_a_young_book_has_no_tail(links):
    assert Tail.fit(links).factor == 1


def test_one_large_move_is_no_tail():
    links = links_of(0, 0.6, noise=0.001)
    after = links.after * np.where(links.stop == 6, 1.5, 1)
    assert Tail.fit(replace(links, after=after)).factor == 1


@pytest.fixture(scope="module")
def injuries():
    return [long_tailed(longtail.Effects(), USUAL, seed) for seed in range(7, 11)]


def test_injuries_that_develop_for_ten_years_are_priced(injuries):
    found = [scored(*book) for book in injuries]
    assert np.mean([book["cost"] for book in found]) == pytest.approx(1, abs=0.06)
    assert sum(book["holds"] for book in found) >= 3


def test_a_fitted_tail_is_a_step_and_is_in_each_ultimate(build, injuries):
    result = build.project(injuries[0][0], limit=longtail.LIMIT)
    assert result.fitted_tail == result.tail == build.steps(result)["tail"] > 1.05
    oldest = result.periods[0]
    assert oldest.ultimate_cost == pytest.approx(oldest.reported_cost * result.tail)


@pytest.mark.parametrize(
    ("stated", "tail"), [({"tail": 1}, 1), ({"tail": 1.2}, 1.2), ({"development": [1.3]}, 1)]
)
def test_what_is_stated_replaces_the_fitted_tail(build, injuries, stated, tail):
    result = build.project(injuries[0][0], **stated)
    assert (result.tail, result.fitted_tail) == (tail, None)
    assert np.isnan(result.triangles["cost"].curve).all()
