"""Draws samples of counts from a law, and refits many of them at once."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ..arrays import Floats
from ..fitting.cells import CountCells
from ..fitting.count_fit import count_point
from ..fitting.count_model import CountModel
from ..fitting.count_starts import one_stream_start, two_stream_starts
from ..fitting.likelihood import Space, Starts
from ..fitting.search import climb_each
from ..model.counts import log_pmf
from ..model.params import CountParams
from .count_table import Exposures

_STEPS = 25
# Samples are padded to a multiple of this, by their own size, so a refit never depends on others.
_PADDING = 16


class Refit(NamedTuple):
    """The best parameters, and twice their log-likelihood's gain over one stream."""

    params: CountParams
    ratio: float


def draw_counts(
    params: CountParams, classes: Exposures, generators: list[Generator]
) -> list[CountCells]:
    """A sample for each generator. Like any sample that could be fitted, each has a claim."""
    chances = _chances(params, classes)

    def draw(rng: Generator) -> CountCells:
        if chances is None:
            return _draw_units(params, classes, rng)
        units = rng.multinomial(classes.units.astype(np.int64), chances).T
        counts, which = np.nonzero(units)
        weights = units[counts, which].astype(np.float64)
        return CountCells(counts.astype(np.float64), classes.exposure[which], weights)

    samples = []
    for rng in generators:
        while not (sample := draw(rng)).counts.any():
            pass
        samples.append(sample)
    return samples


def refit_counts(
    samples: list[CountCells],
    space: Space,
    splits: list[tuple[float, float]],
    odd: int,
    start: CountParams | None = None,
) -> list[Refit]:
    """Refit from one stream, from `start`, and from the `two_stream_starts`, if any."""
    by_width, refits = defaultdict(list), {}
    for index, sample in enumerate(samples):
        by_width[-(-sample.counts.size // _PADDING) * _PADDING].append(index)
    for width, indices in by_width.items():
        times = [1 / samples[index].frequency for index in indices]
        scaled = [samples[i].in_units_of(time) for i, time in zip(indices, times, strict=True)]
        starts = [_starts(*pair, splits, odd, start) for pair in zip(scaled, times, strict=True)]
        model = CountModel.of(space, [_padded(sample, width) for sample in scaled])
        each = len(starts[0].x)
        model = model.pick(np.repeat(np.arange(len(indices)), each))
        x, loglik = climb_each(model, Starts.join(*starts), _STEPS)
        ends = zip(x.reshape(-1, each, 4), loglik.reshape(-1, each), times, strict=True)
        refits.update(zip(indices, (_best(space, *end) for end in ends), strict=True))
    return [refits[index] for index in range(len(samples))]


def _chances(params: CountParams, classes: Exposures) -> Floats | None:
    """Each class's law of counts, if that table is smaller than the book."""
    shape, scale = params.alpha1 + params.alpha2, classes.exposure.max() / params.beta
    highest = shape * scale + 12 * np.sqrt(shape * scale * (1 + scale)) + 30 * (1 + scale)
    if highest * classes.units.size > classes.units.sum():
        return None
    chances = np.exp(log_pmf(params, np.arange(np.ceil(highest)), classes.exposure[:, None]))
    return chances / chances.sum(axis=1, keepdims=True)


def _draw_units(params: CountParams, classes: Exposures, rng: Generator) -> CountCells:
    t = np.repeat(classes.exposure, classes.units.astype(np.int64))
    shapes = params.alpha1 + params.alpha2 * (rng.random(t.size) >= params.p)
    expected = np.minimum(rng.gamma(shapes) * t / params.beta, 1e18)
    return CountCells.of(rng.poisson(expected).astype(np.float64), t, np.ones(t.size))


def _starts(
    cells: CountCells,
    time: float,
    splits: list[tuple[float, float]],
    odd: int,
    start: CountParams | None,
) -> Starts:
    given = [count_point(start, time)] if start and start.p < 1 else []
    spread = [two_stream_starts(cells, splits, odd)] if splits else []
    return Starts.join(one_stream_start(cells), *given, *spread)


def _padded(cells: CountCells, width: int) -> CountCells:
    places = np.arange(width)
    n, t, w = (column.take(places, mode="clip") for column in cells)
    return CountCells(n, t, w * (places < cells.counts.size))


def _best(space: Space, x: Floats, loglik: Floats, time: float) -> Refit:
    best = int(np.nanargmax(loglik))
    natural = space.natural(x[[best]]).ravel()
    alpha1, alpha2, beta = np.exp(natural[:3]).tolist()
    params = CountParams(alpha1, alpha2, beta * time, float(expit(natural[3])))
    return Refit(params, 2 * float(loglik[best] - loglik[0]))
