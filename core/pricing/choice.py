"""Which method prices, with one stream or two, and whether credibility varies with the tariff."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log
from typing import Literal

import numpy as np
from scipy.special import betainc

from ..arrays import Flags, Floats, Ints
from ..errors import SettingsError
from ..exact_totals import ExactTotals
from ..fitting.segment_fits import Fits
from ..model.book import Sample
from ..model.histories import Histories
from ..model.params import FitName
from ..model.pure_premiums import Posterior
from ..model.sizes import censor, log_density, log_exponential, log_lomax
from ..settings import PricingSettings
from .basis import Basis, Method, unknown_sizes

_CLEAR_GAIN = 6.0  # in twice the log-likelihood, as BIC is: odds of 20 to 1
_NEVER_CERTAIN = 1e-12

Streams = Literal["auto", 1, 2]

# By convention a gain in BIC of up to 2 is no evidence. A second stream that wins so narrowly often
# loses again a quarter later, and meanwhile multiplies the premiums of policies with many claims.
NEAR_TIE = 2.0


@dataclass(frozen=True)
class Lasting:
    """How much better two streams predict the years that they surcharge than each rival does."""

    over_dormant: float = 0.0
    over_one_stream: float = 0.0
    predictions: int = 0

    @classmethod
    def of(cls, totals: ExactTotals) -> "Lasting":
        two_streams, dormant, one_stream, predictions = totals.values.tolist()
        return cls(dormant - two_streams, one_stream - two_streams, round(predictions))

    @property
    def recurs(self) -> bool:
        return self.over_dormant > _CLEAR_GAIN

    @property
    def is_shown(self) -> bool:
        """Whether the second stream lasts.

        One stream can imitate two closely, so it objects only where it is clearly better.
        """
        return self.recurs and self.over_one_stream > -_CLEAR_GAIN


LastingTest = Callable[[str, Basis, Basis], Lasting]  # of a segment, with one stream and with two


def choose_method(pricing: PricingSettings, whole_book: Sample) -> Method:
    linked = whole_book.claimants.amounts.size > 0
    if pricing.method != "frequency" and not linked:
        raise SettingsError(
            f'pricing.method = "{pricing.method}" needs claim amounts with a policy_id, and there '
            "are none. Deliver them, or remove that setting."
        )
    return pricing.method


def claims_behind_fits(
    sample: Sample, method: Method, pricing: PricingSettings, sized: bool
) -> int:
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
        why = f"{score}, and {_CLEAR_GAIN:+g} is needed"
    return f"{win}, but one stream prices, since the second is not seen to last: {why}"


def _margin(gain: float) -> str:
    return f"{abs(gain):.1f}" if abs(gain) >= 0.1 else "under 0.1"


def _bic(name: FitName, sample: Sample, fits: Fits) -> float:
    return fits[name].bic(max(sample.claims, 2))  # ln 1 would make parameters free


def _best(plain: FitName, sample: Sample, fits: Fits) -> FitName:
    """The `plain` fit, or the same with credibility by tariff if it converged and wins on BIC."""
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


# Whether the second stream lasts from year to year, or only describes bursts of claims.
# A fit to policies' totals cannot tell the two apart, and only a lasting stream may be charged for.
# So wherever two streams would have charged a claimant more than one stream, they predict another
# of its years, against two rivals: the same fit with the second stream dormant, and one stream. The
# outcome is only whether that year has more claims than one stream expects, so for a private car
# ten records of one accident count as one claim does.


@dataclass(frozen=True, eq=False)
class YearlyHistories:
    """Some policies' histories, with a column for each calendar year."""

    whole: Histories
    claims: Floats
    exposure: Floats  # rated
    amount_years: Ints  # the column of each of `whole.amounts`

    def where(self, chosen: Flags) -> "YearlyHistories":
        years = self.amount_years[chosen[self.whole.units]]
        whole = self.whole.where(chosen)
        return YearlyHistories(whole, self.claims[chosen], self.exposure[chosen], years)

    def during(self, years: Flags) -> Histories:
        whole, own = self.whole, years[self.amount_years]
        claims, exposure = (each[:, years].sum(axis=1) for each in (self.claims, self.exposure))
        return Histories(claims, exposure, whole.amounts[own], whole.units[own], whole.tariff)


def predict_years(policies: YearlyHistories, one: Basis, two: Basis) -> ExactTotals:
    """The figures of `Lasting`, which add up across shards.

    Each year is predicted from the years before it, and again from those after it. Either pass
    gives a log-likelihood, so their sum is twice their mean.
    """
    years, losses = np.arange(policies.claims.shape[1]), [np.zeros((3, 0))]
    for year in years:
        outcome = policies.during(years == year)
        for known in map(policies.during, (years < year, years > year)):
            tested = (known.counts > 0) & (outcome.exposure > 0)
            if tested.any():
                losses.append(_losses(known.where(tested), outcome.where(tested), one, two))
    loss = np.hstack(losses)
    return ExactTotals.of_each(*loss, np.ones(loss.shape[1]))


def _losses(known: Histories, outcome: Histories, one: Basis, two: Basis) -> Floats:
    """A column for each surcharged outcome, and a row each for two streams, dormant and one stream.

    A loss is the log-likelihood by which that prediction falls short of the best of the three.
    """
    by_one, by_two = one.posterior(known), two.posterior(known)
    usual = np.floor(by_one.frequency * outcome.exposure)

    def chance(basis: Basis, histories: Histories, p_active: Floats | float) -> Floats:
        return _chance_above(basis, histories, p_active, usual, outcome.exposure)

    # Where most claims are of the second stream, any policy would beat a dormant one.
    nothing = replace(unknown_sizes(*np.zeros((2, usual.size))), tariff=known.tariff)
    dormant = np.maximum(chance(two, known, 0.0), chance(two, nothing, 1 - two.counts.p))
    above = np.array([chance(two, known, by_two.p_active), dormant, chance(one, known, 0.0)])
    scores = np.log(np.where(outcome.counts > usual, above, 1 - above).clip(min=_NEVER_CERTAIN))
    if two.joint:
        scores[0] += _gain_from_sizes(two, known, by_two, outcome)
    return (scores.max(axis=0) - scores)[:, two.relativity(by_two) > one.relativity(by_one)]


def _chance_above(
    basis: Basis, known: Histories, p_active: Floats | float, claims: Floats, exposure: Floats
) -> Floats:
    """The posterior chance of more than so many claims in that exposure."""
    prior = basis.prior(known)
    shape, share = prior.alpha1 + known.counts, exposure / (prior.beta + known.exposure + exposure)
    dormant, active = (betainc(claims + 1, own, share) for own in (shape, shape + prior.alpha2))
    return (1 - p_active) * dormant + p_active * active


def _gain_from_sizes(
    joint: Basis, known: Histories, posterior: Posterior, outcome: Histories
) -> Floats:
    """The log-likelihood that a policy's own mix of the size laws gains over a newcomer's.

    It is the mean over the policy's amounts in the year predicted.
    """
    assert joint.sizes
    sizes, prior, counts = joint.sizes, joint.prior(known), joint.counts
    second = posterior.p_active * prior.alpha2 + posterior.unforeseeable_claims
    own = (second / (prior.beta + known.exposure) / posterior.frequency)[outcome.units]
    usual = 1 - counts.alpha1 / (counts.alpha1 + (1 - counts.p) * counts.alpha2)
    paid, exact = censor(outcome.amounts, joint.limit)
    historical = log_exponential(sizes.mu, paid, exact)
    unforeseeable = log_lomax(sizes.delta, sizes.sigma, paid, exact)

    def log_density(share: Floats | float) -> Floats:
        share = np.clip(share, _NEVER_CERTAIN, 1 - _NEVER_CERTAIN)
        return np.logaddexp(np.log1p(-share) + historical, np.log(share) + unforeseeable)

    return outcome.total(log_density(own) - log_density(usual)) / outcome.known.clip(min=1)
