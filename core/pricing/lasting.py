"""Whether the second stream lasts from year to year, or only describes bursts of claims.

A fit to policies' totals cannot tell the two apart, and only a lasting stream may be charged for.
So wherever two streams would have charged a claimant more than one stream, they predict another of
its years, against two rivals: the same fit with the second stream dormant, and one stream. The
outcome is only whether that year has more claims than one stream expects, so for a private car ten
records of one accident count as one claim does.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc

from ..arrays import Flags, Floats, Ints
from ..exact_totals import ExactTotals
from ..model.histories import Histories
from ..model.sizes import censor, log_exponential, log_lomax
from .basis import Basis, Posterior, unknown_sizes

CLEAR_GAIN = 6.0  # in twice the log-likelihood, as BIC is: odds of 20 to 1
_NEVER_CERTAIN = 1e-12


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
        return self.over_dormant > CLEAR_GAIN

    @property
    def is_shown(self) -> bool:
        """One stream can imitate two closely, so it objects only where it is clearly better."""
        return self.recurs and self.over_one_stream > -CLEAR_GAIN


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
    """The policy's own mix of the two size laws against a newcomer's, averaged over its amounts."""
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
