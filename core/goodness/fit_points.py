"""Observed beside fitted, in few enough points to store with a version and chart in its report."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..fitting.segment_fits import Fits, fitted_counts
from ..model.fit_names import FitName
from ..model.sample import Sample
from ..model.sizes import censor, quantile, survival
from .count_tests import count_table

_POINTS = 120
_COLUMNS = ("low", "high", "observed", "fitted", "fitted_one_stream")


def fit_points(sample: Sample, fits: Fits) -> Iterator[dict[str, object]]:
    for picture, columns in _charts(sample, fits):
        for point, values in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
            yield {"picture": picture, "point": point, **dict(zip(_COLUMNS, values, strict=True))}


def _charts(sample: Sample, fits: Fits) -> Iterator[tuple[str, list[Floats]]]:
    for name, units in fitted_counts(sample, fits):
        two = count_table(fits[name].params, units)
        one = count_table(fits[name.one_stream].params, units, cells=two)
        yield name, [two.low, two.high, two.observed, two.expected, one.expected]
    if FitName.SIZES in fits:
        amounts = censor(sample.amounts, sample.limit)[0]
        ranks = _ranks(amounts.size)
        laws = fits[FitName.SIZES].params, fits[FitName.SIZES.one_stream].params
        y = np.unique(amounts[ranks])
        at_least = 1 - np.searchsorted(amounts, y) / amounts.size
        yield "size_tail", [y, y, at_least, *(survival(law, y) for law in laws)]
        levels = (ranks + 0.5) / amounts.size
        fitted = [censor(quantile(law, levels), sample.limit)[0] for law in laws]
        yield "size_quantiles", [levels, levels, amounts[ranks], *fitted]


def _ranks(size: int) -> Ints:
    """Even in the body, and ever closer towards the largest claim."""
    body = np.linspace(0, size - 1, _POINTS // 2)
    tail = size - np.geomspace(1, size, _POINTS // 2)
    return np.unique(np.concatenate([body, tail]).round().clip(0).astype(np.int64))
