"""Which method, one stream or two, and whether credibility varies with the tariff."""

from collections.abc import Callable
from math import log
from typing import Literal

from ..errors import SettingsError
from ..fitting.segment_fits import Fits
from ..model.fit_names import FitName
from ..model.sample import Sample
from ..model.sizes import log_density
from ..settings import PricingSettings
from .basis import Basis, Method
from .lasting import CLEAR_GAIN, Lasting

Streams = Literal["auto", 1, 2]
LastingTest = Callable[[str, Basis, Basis], Lasting]  # of a segment, with one stream and with two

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
    test_lasting: LastingTest = lambda *_: Lasting(),
) -> tuple[Basis, str]:
    """The basis, and the evidence for its number of streams.

    Under "auto", two streams must win on BIC by more than `NEAR_TIE`, and be seen to last.
    """
    stated = pricing.mean_claim if method == "frequency" else None  # a backtest tries each
    if sample.bulk_claims and not (stated or sample.amounts.size):
        stated = sample.mean_claim()
    size_fit = None if stated else _size_fit(sample, fits, streams)
    estimates = {FitName(name): fit.estimates for name, fit in fits.items()}

    def basis_of(plain: FitName) -> Basis:
        count_fit = _best(plain, sample, fits)
        sizes = count_fit if plain == FitName.POLICY_JOINT else size_fit
        return Basis.of(estimates, method, count_fit, sizes, stated, pricing.limit)

    one = FitName.POLICY_COUNTS_ONE_STREAM
    two = FitName.POLICY_JOINT if method == "joint" else FitName.POLICY_COUNTS
    if streams != "auto":
        plain, evidence = two if streams == 2 else one, f"model.streams = {streams}"
    elif (gain := _gain_from_two_streams(sample, fits, method, size_fit)) > NEAR_TIE:
        lasting = test_lasting(sample.segment, basis_of(one), basis_of(two))
        plain, evidence = two if lasting.is_shown else one, _after_a_win(gain, lasting)
    else:
        plain, evidence = one, _without_a_win(gain)
    basis = basis_of(plain)
    if basis.count_fit != plain:
        gain = _bic(plain, sample, fits) - _bic(basis.count_fit, sample, fits)
        evidence += f"; credibility by tariff wins by {_margin(gain)}"
    return basis, evidence


def _without_a_win(gain: float) -> str:
    if gain > 0:
        return f"two streams lead on BIC by {_margin(gain)}, short of the {NEAR_TIE:g} needed"
    return f"one stream wins on BIC by {_margin(gain)}"


def _after_a_win(gain: float, lasting: Lasting) -> str:
    win = f"two streams win on BIC by {_margin(gain)}"
    score = f"the surcharged policies' other years score {lasting.over_dormant:+.1f} for it"
    if lasting.is_shown:
        return f"{win}, and the second stream lasts: {score}"
    if not lasting.predictions:
        why = "no surcharged policy has cover in another year"
    elif lasting.recurs:
        margin = _margin(lasting.over_one_stream)
        why = f"one stream predicts the surcharged policies' other years better, by {margin}"
    else:
        why = f"{score}, and {CLEAR_GAIN:+g} is needed"
    return f"{win}, but one stream prices, since the second is not seen to last: {why}"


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
