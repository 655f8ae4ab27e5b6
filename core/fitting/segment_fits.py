"""Every fit that a segment's data can support."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..model.book import Sample
from ..model.histories import Histories
from ..model.params import Fit, FitName
from ..model.series import FEWEST_PERIODS, Series
from ..progress import step
from .cells import CountCells, SizeCells, checked_counts
from .count_fit import fit_count_cells
from .joint_fit import fit_one_stream, fit_two_streams
from .size_fit import fit_size_cells
from .tariff_credibility import TariffSample, fit_counts_by_tariff, fit_joint_by_tariff

Fits = dict[FitName, Fit[Any]]


@step("Fit the model")
def fit_segment(sample: Sample) -> Fits:
    fits = fit_policies(sample) | _fit_portfolio(sample)
    counts = fits.get(FitName.POLICY_COUNTS) or fits.get(FitName.PORTFOLIO_COUNTS)
    if counts and sample.amounts.size:
        sizes = SizeCells.compressed(sample.amounts, sample.limit)
        fits[FitName.SIZES_FIXED_NU] = fit_size_cells(sizes, counts.params.nu)
    return fits


def fit_policies(sample: Sample) -> Fits:
    """The fits that premiums can rest on."""
    fits: Fits = {}
    if sample.amounts.size:
        sizes = SizeCells.compressed(sample.amounts, sample.limit)
        fits[FitName.SIZES] = fit_size_cells(sizes)
        fits[FitName.SIZES_ONE_STREAM] = fit_size_cells(sizes, streams=1)
    if sample.claims:
        policies, weights = sample.cells()
        fits |= _of_counts(FitName.POLICY_COUNTS, policies.counts, policies.exposure, weights)
        if policies.amounts.size:
            counts = fits[FitName.POLICY_COUNTS_ONE_STREAM]
            fits |= _of_histories(FitName.POLICY_JOINT, policies, weights, sample.limit, counts)
        if sample.claim_free_tariff is not None:
            fits |= _by_tariff(TariffSample.of(policies, weights), sample.limit, fits)
    return fits


def _fit_portfolio(sample: Sample) -> Fits:
    """The fits whose unit is a whole period."""
    series = sample.series
    if series is None or len(series.periods) < FEWEST_PERIODS or not series.claims.any():
        return {}
    claims, exposure, ones = _periods_as_units(series)
    fits = _of_counts(FitName.PORTFOLIO_COUNTS, claims, exposure, ones)
    if sample.periods:
        counts = fits[FitName.PORTFOLIO_COUNTS_ONE_STREAM]
        fits |= _of_histories(FitName.PORTFOLIO_JOINT, sample.periods, ones, sample.limit, counts)
    return fits


def fitted_counts(sample: Sample, fits: Fits) -> Iterator[tuple[FitName, CountCells]]:
    """Each two-stream fit of counts among `fits`, with the counts and exposure that it fitted."""
    if FitName.POLICY_COUNTS in fits:
        policies, weights = sample.cells()
        counts = np.asarray(policies.counts, dtype=np.float64)
        yield FitName.POLICY_COUNTS, CountCells.of(counts, policies.exposure, weights)
    if sample.series and FitName.PORTFOLIO_COUNTS in fits:
        yield FitName.PORTFOLIO_COUNTS, CountCells.of(*_periods_as_units(sample.series))


def _periods_as_units(series: Series) -> tuple[Floats, Floats, Floats]:
    return checked_counts(series.claims, series.relative_exposure)


def _of_counts(name: FitName, counts: ArrayLike, exposure: Floats, weights: Floats) -> Fits:
    cells = CountCells.compressed(*checked_counts(counts, exposure, weights))
    return {name: fit_count_cells(cells), name.one_stream: fit_count_cells(cells, streams=1)}


def _of_histories(
    name: FitName, histories: Histories, weights: Floats, limit: float | None, counts: Fit[Any]
) -> Fits:
    """The joint fits with two streams and with one, which reuses the one-stream fit `counts`."""
    sizes = SizeCells.compressed(histories.amounts, limit)
    return {
        name: fit_two_streams(histories, weights, sizes, limit),
        name.one_stream: fit_one_stream(counts, sizes),
    }


def _by_tariff(policies: TariffSample, limit: float | None, plain: Fits) -> Fits:
    fits: Fits = {}
    for streams, name in enumerate((FitName.POLICY_COUNTS_ONE_STREAM, FitName.POLICY_COUNTS), 1):
        fits[name.by_tariff] = fit_counts_by_tariff(policies, plain[name].params, streams=streams)
    if joint := plain.get(FitName.POLICY_JOINT):
        fits[FitName.POLICY_JOINT_BY_TARIFF] = fit_joint_by_tariff(policies, joint, limit)
    return fits
