"""The paper's worked example: one policy with 0, 2 and 1 claims in every three years."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..arrays import Floats
from ..model.counts import expected_frequency, log_odds_active
from ..model.histories import Histories
from ..model.joint import joint_posterior
from ..model.params import JointParams
from ..model.sizes import posterior_severity
from ..model.special import log_rising

# The text gives β = 0.5, but its Table 1 follows only from β = 5.
PARAMS = JointParams(alpha1=3, alpha2=1, beta=5, p=0.6, mu=1, delta=2, sigma=0.5)
TABLE_TOTALS = (0, 0, 2.52, 3.98, 3.98, 6.60, 8.07, 8.07, 10.59, 11.82, 11.82, 14.50, 15.83)
LATER_CLAIM = 1.3  # the mean about which the paper drew its claims


@dataclass(frozen=True, eq=False)
class Example:
    """A value for the end of each year, from year 0. The names are the paper's."""

    year: Floats
    claims: Floats
    total: Floats
    G: Floats
    w: Floats
    phi: Floats
    omega: Floats
    frequency: Floats
    printed_severity: Floats
    tabled_severity: Floats
    severity: Floats
    joint_premium: Floats


def follow_example(years: int) -> Example:
    """The years of Table 1, then the same pattern with every claim at the paper's mean."""
    histories = _histories(years)
    n, t = np.asarray(histories.counts, dtype=np.float64), histories.exposure
    total = histories.total(histories.amounts)
    log_g = log_odds_active(PARAMS.counts, n, t)
    severity = posterior_severity(PARAMS.sizes, histories)
    omega = severity.omega
    return Example(
        year=t,
        claims=n,
        total=total,
        G=np.exp(log_g),
        w=expit(-log_g),
        phi=(1 - omega) / omega,
        omega=omega,
        frequency=expected_frequency(PARAMS.counts, n, t),
        printed_severity=_printed_severity(omega, n, total),
        tabled_severity=_printed_severity(_tabled_omega(n), n, total),
        severity=severity.mean,
        joint_premium=joint_posterior(PARAMS, histories).pure_premium,
    )


def _printed_severity(omega: Floats, claims: Floats, total: Floats) -> Floats:
    """The paper takes the posterior mean of the rate where the mean of its inverse belongs."""
    return omega / PARAMS.mu + (1 - omega) * (claims + PARAMS.delta) / (total + PARAMS.sigma)


def _tabled_omega(claims: Floats) -> Floats:
    """The weights that give Table 1: ν in year 0, then φ without its factors in the amounts."""
    nu, delta = PARAMS.counts.nu, PARAMS.delta
    log_phi = -logit(nu) + log_rising(delta, claims[1:]) + delta * np.log(PARAMS.sigma)
    return np.append(nu, expit(-log_phi))


def _histories(years: int) -> Histories:
    """The policy as it stands after each year. Table 1 has only totals, so a year's claims are
    taken as equal; only the joint premium depends on that."""
    yearly = np.resize([0, 2, 1], years)
    cost, tabled = LATER_CLAIM * yearly, np.diff(TABLE_TOTALS)[:years]
    cost[: tabled.size] = tabled
    amounts = np.repeat(cost / np.maximum(yearly, 1), yearly)
    counts = np.append(0, yearly.cumsum())
    so_far = np.concatenate([amounts[:count] for count in counts])
    return Histories(counts, np.arange(years + 1.0), so_far, np.repeat(range(years + 1), counts))
