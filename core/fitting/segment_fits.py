"""Every fit that a segment's data can support."""

from collections.abc import Callable, Iterator
from typing import Any

from ..arrays import Floats, Ints
from ..model.fit_names import FitName
from ..model.params import Fit
from ..model.sample import Sample
from ..model.series import FEWEST_PERIODS
from .count_fit import fit_counts
from .joint_fit import fit_joint
from .size_fit import fit_sizes
from .tariff_credibility import fit_counts_by_tariff, fit_joint_by_tariff

Fits = dict[FitName, Fit[Any]]


def fit_policies(sample: Sample) -> Fits:
    """The fits that premia can rest on."""
    fits: Fits = {}
    if sample.amounts.size:
        fits |= _both(FitName.SIZES, fit_sizes, sample.amounts, limit=sample.limit)
    if sample.claims:
        policies = sample.policies()
        fits |= _both(FitName.POLICY_COUNTS, fit_counts, policies.counts, policies.exposure)
        if policies.amounts.size:
            fits |= _both(FitName.POLICY_JOINT, fit_joint, policies, limit=sample.limit)
        if sample.quiet_tariff is not None:
            fits |= _by_tariff(sample, fits)
    return fits


def _by_tariff(sample: Sample, plain: Fits) -> Fits:
    cells, fits = sample.cells(), Fits()
    for streams, name in enumerate((FitName.POLICY_COUNTS_ONE_STREAM, FitName.POLICY_COUNTS), 1):
        fits[name.by_tariff] = fit_counts_by_tariff(*cells, plain[name].params, streams=streams)
    if joint := plain.get(FitName.POLICY_JOINT):
        fits[FitName.POLICY_JOINT_BY_TARIFF] = fit_joint_by_tariff(*cells, joint, sample.limit)
    return fits


def fit_portfolio(sample: Sample) -> Fits:
    """The fits whose unit is a whole period."""
    series = sample.series
    if series is None or len(series.periods) < FEWEST_PERIODS or not series.claims.any():
        return {}
    fits = _both(FitName.PORTFOLIO_COUNTS, fit_counts, series.claims, series.relative_exposure)
    if sample.periods:
        fits |= _both(FitName.PORTFOLIO_JOINT, fit_joint, sample.periods, limit=sample.limit)
    return fits


def fit_segment(sample: Sample) -> Fits:
    fits = fit_policies(sample) | fit_portfolio(sample)
    counts = fits.get(FitName.POLICY_COUNTS) or fits.get(FitName.PORTFOLIO_COUNTS)
    if counts and sample.amounts.size:
        fits[FitName.SIZES_FIXED_NU] = fit_sizes(
            sample.amounts, counts.params.nu, limit=sample.limit
        )
    return fits


def fitted_counts(sample: Sample, fits: Fits) -> Iterator[tuple[FitName, Floats | Ints, Floats]]:
    """Each two-stream fit of counts among `fits`, with the counts and exposure that it fitted."""
    if FitName.POLICY_COUNTS in fits:
        policies = sample.policies()
        yield FitName.POLICY_COUNTS, policies.counts, policies.exposure
    if sample.series and FitName.PORTFOLIO_COUNTS in fits:
        yield FitName.PORTFOLIO_COUNTS, sample.series.claims, sample.series.relative_exposure


def _both(name: FitName, fit: Callable[..., Fit[Any]], *data: Any, **options: Any) -> Fits:
    return {name: fit(*data, **options), name.one_stream: fit(*data, streams=1, **options)}
