"""Observed beside fitted, in few enough points to store with a version and chart in its report."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..fitting.segment_fits import ONE_STREAM, Fits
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
    if "policy_counts" in fits:
        policies = sample.policies()
        yield "policy_counts", _counts(fits, "policy_counts", policies.counts, policies.exposure)
    if (series := sample.series) and "portfolio_counts" in fits:
        name = "portfolio_counts"
        yield name, _counts(fits, name, series.claims, series.relative_exposure)
    if "sizes" in fits:
        amounts = censor(sample.amounts, sample.limit)[0]
        ranks = _ranks(amounts.size)
        laws = fits["sizes"].params, fits["sizes" + ONE_STREAM].params
        y = np.unique(amounts[ranks])
        at_least = 1 - np.searchsorted(amounts, y) / amounts.size
        yield "size_tail", [y, y, at_least, *(survival(law, y) for law in laws)]
        levels = (ranks + 0.5) / amounts.size
        fitted = [censor(quantile(law, levels), sample.limit)[0] for law in laws]
        yield "size_quantiles", [levels, levels, amounts[ranks], *fitted]


def _counts(fits: Fits, name: str, counts: Floats | Ints, exposure: Floats) -> list[Floats]:
    two = count_table(fits[name].params, counts, exposure)
    one = count_table(fits[name + ONE_STREAM].params, counts, exposure, cells=two)
    columns = two.low, two.high, two.observed, two.expected, one.expected
    return [np.asarray(column, dtype=np.float64) for column in columns]


def _ranks(size: int) -> Ints:
    """Even in the body, and ever closer towards the largest claim."""
    body = np.linspace(0, size - 1, _POINTS // 2)
    tail = size - np.geomspace(1, size, _POINTS // 2)
    return np.unique(np.concatenate([body, tail]).round().clip(0).astype(np.int64))
