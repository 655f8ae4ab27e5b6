"""Which method, one stream or two, and whether credibility varies with the tariff."""

from math import log
from typing import Literal

from ..errors import SettingsError
from ..fitting.segment_fits import Fits
from ..model.fit_names import FitName
from ..model.sample import Sample
from ..model.sizes import log_density
from ..settings import PricingSettings
from .basis import Basis, Method

Streams = Literal["auto", 1, 2]

# By convention a gain in BIC of up to 2 is no evidence. A second stream that wins so narrowly often
# loses again a quarter later, and meanwhile multiplies the premiums of policies with many claims.
NEAR_TIE = 2.0


def choose_method(pricing: PricingSettings, whole_book: Sample) -> Method:
    linked = whole_book.claimants.amounts.size > 0
    if pricing.method != "frequency" and not linked:
        raise SettingsError(
            f'pricing.method = "{pricing.method}" needs claim amounts with a policy_id, and there '
            "are none. Deliver them, or remove that setting."
        )
    return pricing.method


def evidence_of(sample: Sample, method: Method, pricing: PricingSettings, sized: bool) -> int:
    """The number of claims behind the thinnest of the fits that the method needs."""
    if method != "frequency":
        return sample.claimants.amounts.size
    needs_amounts = sized and pricing.mean_claim is None
    return min(sample.claims, sample.amounts.size) if needs_amounts else sample.claims


def choose_basis(
    sample: Sample,
    fits: Fits,
    method: Method,
    streams: Streams,
    pricing: PricingSettings,
) -> tuple[Basis, str]:
    """The basis, and the evidence for its number of streams.

    Under "auto", two streams must win on BIC by more than `NEAR_TIE`.
    """
    stated = pricing.mean_claim if method == "frequency" else None
    if sample.bulk_claims and not (stated or sample.amounts.size):
        stated = sample.mean_claim()
    size_fit = None if stated else _size_fit(sample, fits, streams)
    if streams == "auto":
        gain = _gain_from_two_streams(sample, fits, method, size_fit)
        two, evidence = gain > NEAR_TIE, _evidence(gain)
    else:
        two, evidence = streams == 2, f"model.streams = {streams}"
    count_fit = FitName.POLICY_COUNTS if two else FitName.POLICY_COUNTS_ONE_STREAM
    is_joint = two and method == "joint"
    plain = FitName.POLICY_JOINT if is_joint else count_fit
    count_fit = _best(plain, sample, fits)
    size_fit = count_fit if is_joint else size_fit
    if count_fit != plain:
        gain = _bic(plain, sample, fits) - _bic(count_fit, sample, fits)
        evidence += f"; credibility by tariff wins by {_margin(gain)}"
    estimates = {FitName(name): fit.estimates for name, fit in fits.items()}
    return Basis.of(estimates, method, count_fit, size_fit, stated, pricing.limit), evidence


def _evidence(gain: float) -> str:
    if gain > NEAR_TIE:
        return f"two streams win on BIC by {_margin(gain)}"
    if gain > 0:
        return f"two streams lead on BIC by {_margin(gain)}, short of the {NEAR_TIE:g} needed"
    return f"one stream wins on BIC by {_margin(gain)}"


def _margin(gain: float) -> str:
    return f"{abs(gain):.1f}" if abs(gain) >= 0.1 else "under 0.1"


def _bic(name: FitName, sample: Sample, fits: Fits) -> float:
    return fits[name].bic(max(sample.claims, 2))  # ln 1 would make parameters free


def _best(plain: FitName, sample: Sample, fits: Fits) -> FitName:
    """That fit, or the same with credibility by tariff if it converged and wins on BIC."""
    rival = fits.get(plain.by_tariff)
    names = [plain, plain.by_tariff] if rival and rival.converged else [plain]
    return min(names, key=lambda name: _bic(name, sample, fits))


def _size_fit(sample: Sample, fits: Fits, streams: Streams) -> FitName | None:
    if FitName.SIZES not in fits:
        return None
    if streams == "auto":
        return min(
            (FitName.SIZES_ONE_STREAM, FitName.SIZES),
            key=lambda n: fits[n].bic(sample.amounts.size),
        )
    return FitName.SIZES if streams == 2 else FitName.SIZES_ONE_STREAM


def _gain_from_two_streams(
    sample: Sample, fits: Fits, method: Method, size_fit: FitName | None
) -> float:
    """How much lower BIC is with two streams, with the number of claims as sample size."""

    def bic(plain: FitName) -> float:
        return _bic(_best(plain, sample, fits), sample, fits)

    claims, one_stream = max(sample.claims, 2), bic(FitName.POLICY_COUNTS_ONE_STREAM)
    if method != "joint" or size_fit is None:
        return one_stream - bic(FitName.POLICY_COUNTS)
    # The rival keeps the heavy tail. Large claims alone do not show that some policies are
    # more prone to them than others.
    sizes = fits[size_fit]
    loglik = float(log_density(sizes.params, sample.claimants.amounts, sample.limit).sum())
    rival = one_stream + sizes.n_parameters * log(claims) - 2 * loglik
    return rival - bic(FitName.POLICY_JOINT)
