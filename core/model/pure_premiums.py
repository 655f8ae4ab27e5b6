"""The three pure premiums, each for every unit and per year of cover."""

from ..arrays import Floats
from .counts import expected_frequency
from .histories import Histories
from .joint import joint_posterior
from .params import CountParams, JointParams, SizeParams
from .sizes import mean_claim, posterior_severity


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
