"""The three pure premiums, and the joint posterior that one of them rests on."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Ints
from .counts import expected_frequency, log_branches, log_odds_active
from .histories import Histories
from .params import CountParams, JointParams, SizeParams
from .sizes import (
    censor,
    log_exponential,
    log_lomax,
    mean_claim,
    posterior_severity,
    stream_means,
    weighted_mean,
)
from .special import Reals
from .stream_split import LONGEST_RECURSION, Rounds, ShareIntegral, split_by_recursion


def joint_premium(params: JointParams, histories: Histories, limit: float | None = None) -> Floats:
    """Counts and amounts together tell how active each stream is.

    Parameters
    ----------
    params
        The law of counts and amounts.
    histories
        The units' counts, exposure and known amounts.
    limit
        The most that is paid for a claim. None means no limit.

    Returns
    -------
    ndarray
        Each unit's expected cost for a year of cover.
    """
    return joint_posterior(params, histories, limit).pure_premium


def product_premium(
    counts: CountParams, sizes: SizeParams, histories: Histories, limit: float | None = None
) -> Floats:
    """The paper's premium: expected frequency times the unit's own expected claim.

    Parameters
    ----------
    counts, sizes
        The laws of claim counts and of claim amounts.
    histories
        The units' counts, exposure and known amounts.
    limit
        The most that is paid for a claim. None means no limit.

    Returns
    -------
    ndarray
        Each unit's expected cost for a year of cover.
    """
    frequency = expected_frequency(counts, histories.counts, histories.exposure)
    return frequency * posterior_severity(sizes, histories, limit).mean


def frequency_premium(
    counts: CountParams, sizes: SizeParams, histories: Histories, limit: float | None = None
) -> Floats:
    """Expected frequency times the portfolio's mean claim.

    Parameters
    ----------
    counts, sizes
        The laws of claim counts and of claim amounts.
    histories
        The units' counts, exposure and known amounts.
    limit
        The most that is paid for a claim. None means no limit.

    Returns
    -------
    ndarray
        Each unit's expected cost for a year of cover.
    """
    frequency = expected_frequency(counts, histories.counts, histories.exposure)
    return frequency * mean_claim(sizes, limit)


@dataclass(frozen=True, eq=False)
class Posterior:
    """What each unit's history says about a year of its cover, at a tariff of 1.

    Without money a claim costs 1, so that `pure_premium` is the frequency.
    """

    p_active: Floats
    unforeseeable_claims: Floats  # how many of its past claims, in expectation
    frequency: Floats
    historical_premium: Floats
    unforeseeable_premium: Floats

    @property
    def pure_premium(self) -> Floats:
        return self.historical_premium + self.unforeseeable_premium


@dataclass(frozen=True, eq=False)
class JointPosterior(Posterior):
    loglik: Floats
    historical_frequency: Floats
    unforeseeable_frequency: Floats


def joint_posterior(
    params: JointParams, histories: Histories, limit: float | None = None, scale: Reals = 1.0
) -> JointPosterior:
    """Each unit's exact posterior. Without a limit, a premium is infinite if delta ≤ 1.

    `scale` multiplies each unit's alpha1, alpha2 and beta, as credibility by tariff does.
    """
    n, t, prior = histories.counts, histories.exposure, params.counts.scaled(scale)
    if_dormant, if_active, k_if_active = _amounts_given_state(params, histories, limit, scale)
    dormant, active = log_branches(prior, n, t)
    p_active = expit(log_odds_active(prior, n, t) + (if_active - if_dormant))
    k = p_active * k_if_active
    historical = (prior.alpha1 + np.maximum(n - k, 0)) / (prior.beta + t)
    unforeseeable = (p_active * prior.alpha2 + k) / (prior.beta + t)
    m1, m2 = stream_means(params.sizes, limit)
    return JointPosterior(
        p_active=p_active,
        unforeseeable_claims=k,
        frequency=historical + unforeseeable,
        historical_premium=historical * m1,
        unforeseeable_premium=weighted_mean(unforeseeable, m2, possible=_has_two_streams(params)),
        loglik=np.logaddexp(dormant + if_dormant, active + if_active),
        historical_frequency=historical,
        unforeseeable_frequency=unforeseeable,
    )


def amounts_ratio(params: JointParams, histories: Histories, limit: float | None) -> Floats:
    """How much likelier each unit's amounts are if its stream is active than if it is dormant."""
    if_dormant, if_active, _ = _amounts_given_state(params, histories, limit)
    with np.errstate(over="ignore"):
        return np.exp(if_active - if_dormant)


def _amounts_given_state(
    params: JointParams, histories: Histories, limit: float | None, scale: Reals = 1.0
) -> tuple[Floats, Floats, Floats]:
    """Log-density of each unit's amounts if dormant and if active, and then its expected number
    of unforeseeable claims."""
    y, exact = censor(histories.amounts, limit)
    log_f = log_exponential(params.mu, y, exact)
    if_dormant, known = histories.total(log_f), histories.known
    if_active, k = np.zeros((2, known.size))
    if not _has_two_streams(params):
        return if_dormant, if_dormant, k

    alphas = np.outer([params.alpha1, params.alpha2], np.broadcast_to(scale, known.shape))
    log_g = log_lomax(params.delta, params.sigma, y, exact)
    rounds = Rounds.of(
        histories.units, np.flatnonzero((known <= LONGEST_RECURSION)[histories.units])
    )
    alpha1, alpha2 = alphas[:, rounds.units]
    split, _ = split_by_recursion(
        alpha1, alpha2, log_f[rounds.claims], log_g[rounds.claims], rounds
    )
    if_active[rounds.units], k[rounds.units] = split.log_density, split.unforeseeable
    for unit, claims in _long_histories(histories):
        once = np.ones((1, claims.size))
        first, second = alphas[:, unit].tolist()
        split = ShareIntegral(first, second, log_f[claims], log_g[claims], once).split
        if_active[unit], k[unit] = split.log_density[0], split.unforeseeable[0]
    # A claim of unknown size is unforeseeable with the share that the known ones suggest.
    share = (alphas[1] + k) / (alphas.sum(axis=0) + known)
    return if_dormant, if_active, k + (histories.counts - known) * share


def _long_histories(histories: Histories) -> list[tuple[int, Ints]]:
    """Each unit with too many amounts for the recursion, and the indices of its amounts."""
    claims = np.flatnonzero((histories.known > LONGEST_RECURSION)[histories.units])
    claims = claims[np.argsort(histories.units[claims], kind="stable")]
    units, firsts = np.unique(histories.units[claims], return_index=True)
    return list(zip(units.tolist(), np.split(claims, firsts)[1:], strict=True))


def _has_two_streams(params: JointParams) -> bool:
    return params.p < 1 and params.alpha2 > 0
