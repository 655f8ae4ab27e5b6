"""The paper's other global likelihood: the time to each policy's first claim, and its size."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from ..model.histories import Histories
from ..model.params import Fit, JointParams
from .joint_fit import fit_joint


def fit_first_claims(
    waiting_times: ArrayLike,
    amounts: ArrayLike,
    claim_free_exposure: ArrayLike = (),
    *,
    limit: float | None = None,
    streams: int = 2,
) -> Fit[JointParams]:
    """Fit all seven parameters to each policy's first claim.

    Parameters
    ----------
    waiting_times, amounts
        For each policy with a claim, the years until its first claim, and that claim's amount.
    claim_free_exposure
        The years for which each other policy was watched. Leave it out only if every policy was
        followed until its first claim.
    limit
        Amounts at or above it are censored there. None means no limit.
    streams
        2, or 1 for a negative binomial and an exponential.

    Returns
    -------
    Fit[JointParams]
        The highest maximum of the likelihood that was found.
    """
    waits, y, free = (
        np.asarray(values, dtype=np.float64)
        for values in (waiting_times, amounts, claim_free_exposure)
    )
    if waits.ndim != 1 or free.ndim != 1 or waits.shape != y.shape:
        raise DataError("First claims need flat lists, with one waiting time for each amount.")
    counts = np.append(np.ones(waits.size), np.zeros(free.size))
    histories = Histories(counts, np.append(waits, free), y, np.arange(y.size))
    fit = fit_joint(histories, limit=limit, streams=streams)
    # The density of a first claim at T is the probability of one claim by T, divided by T.
    return replace(fit, loglik=fit.loglik - float(np.log(np.sort(waits)).sum()))
