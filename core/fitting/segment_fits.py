"""Every fit that a segment's data can support."""

from collections.abc import Callable
from typing import Any

from ..model.params import Fit
from ..model.sample import Sample
from ..model.series import FEWEST_PERIODS
from .count_fit import fit_counts
from .joint_fit import fit_joint
from .size_fit import fit_sizes

ONE_STREAM = "_one_stream"

Fits = dict[str, Fit[Any]]


def fit_policies(sample: Sample) -> Fits:
    """The fits that premia can rest on."""
    fits: Fits = {}
    if sample.amounts.size:
        fits |= _both("sizes", fit_sizes, sample.amounts, limit=sample.limit)
    if sample.claims:
        policies = sample.policies()
        fits |= _both("policy_counts", fit_counts, policies.counts, policies.exposure)
        if policies.amounts.size:
            fits |= _both("policy_joint", fit_joint, policies, limit=sample.limit)
    return fits


def fit_portfolio(sample: Sample) -> Fits:
    """The fits whose unit is a whole period."""
    series = sample.series
    if series is None or len(series.periods) < FEWEST_PERIODS or not series.claims.any():
        return {}
    fits = _both("portfolio_counts", fit_counts, series.claims, series.relative_exposure)
    if sample.periods:
        fits |= _both("portfolio_joint", fit_joint, sample.periods, limit=sample.limit)
    return fits


def fit_segment(sample: Sample) -> Fits:
    fits = fit_policies(sample) | fit_portfolio(sample)
    counts = fits.get("policy_counts") or fits.get("portfolio_counts")
    if counts and sample.amounts.size:
        fits["sizes_fixed_nu"] = fit_sizes(sample.amounts, counts.params.nu, limit=sample.limit)
    return fits


def _both(name: str, fit: Callable[..., Fit[Any]], *data: Any, **options: Any) -> Fits:
    return {name: fit(*data, **options), name + ONE_STREAM: fit(*data, streams=1, **options)}
