"""The pricing basis: a method and its parameters, and the pure premiums that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..arrays import Floats
from ..model.counts import expected_frequency, probability_active
from ..model.histories import Histories
from ..model.params import CountParams, FitName, JointParams, SizeParams
from ..model.pure_premiums import Posterior, joint_posterior
from ..model.sizes import mean_claim, posterior_severity

Method = Literal["joint", "product", "frequency"]
Estimates = Mapping[FitName, Mapping[str, float]]  # by fit and parameter

_JOINT_FITS = (FitName.POLICY_JOINT, FitName.POLICY_JOINT_BY_TARIFF)


@dataclass(frozen=True)
class Basis:
    """The method and the fitted laws from which one segment's pure premiums follow."""

    method: Method
    count_fit: FitName
    size_fit: FitName | None
    counts: CountParams
    sizes: SizeParams | None
    stated_mean_claim: float | None  # pricing.mean_claim, where it stands in for amounts
    limit: float | None
    kappa: float = 0.0  # of credibility by tariff; `counts` are then for a tariff of 1

    @classmethod
    def of(
        cls,
        estimates: Estimates,
        method: Method,
        count_fit: FitName,
        size_fit: FitName | None,
        stated_mean_claim: float | None,
        limit: float | None,
    ) -> "Basis":
        """Reads estimates as they are stored, so that an old version prices as a new one does."""
        counts = CountParams.from_estimates(estimates[count_fit])
        sizes = None
        if size_fit and size_fit in _JOINT_FITS:
            sizes = JointParams.from_estimates(estimates[size_fit]).sizes
        elif size_fit:
            sizes = SizeParams.from_estimates(estimates[size_fit])
        kappa = estimates[count_fit].get("kappa", 0.0)
        return cls(method, count_fit, size_fit, counts, sizes, stated_mean_claim, limit, kappa)

    def at_tariff(self, tariff: float) -> "Basis":
        """The plain basis of policies with this mean tariff relativity."""
        return replace(self, counts=self.counts.scaled(tariff**self.kappa), kappa=0.0)

    def prior(self, histories: Histories) -> CountParams:
        return self.counts.scaled(histories.prior_scale(self.kappa))

    @property
    def streams(self) -> int:
        return 2 if self.counts.p < 1 and self.counts.alpha2 > 0 else 1

    @property
    def in_money(self) -> bool:
        return self.sizes is not None or self.stated_mean_claim is not None

    @property
    def mean_claim(self) -> float:
        if joint := self.joint:
            return mean_claim(sizes_of_all_claims(joint), self.limit)
        return mean_claim(self.sizes, self.limit) if self.sizes else self.stated_mean_claim or 1.0

    @property
    def joint(self) -> JointParams | None:
        """The parameters, where counts and sizes were fitted together."""
        if self.size_fit not in _JOINT_FITS or self.sizes is None:
            return None
        return JointParams.from_estimates(vars(self.counts) | vars(self.sizes))

    def posterior(self, histories: Histories) -> Posterior:
        if self.joint:
            scale = histories.prior_scale(self.kappa)
            return joint_posterior(self.joint, histories, self.limit, scale)
        n, t, prior = histories.counts, histories.exposure, self.prior(histories)
        p_active, frequency = probability_active(prior, n, t), expected_frequency(prior, n, t)
        k = p_active * n * prior.alpha2 / (prior.alpha1 + prior.alpha2)
        unforeseeable = (p_active * prior.alpha2 + k) / (prior.beta + t)
        severity = self.severity(histories)
        return Posterior(
            p_active,
            k,
            frequency,
            (frequency - unforeseeable) * severity,
            unforeseeable * np.where(unforeseeable > 0, severity, 0.0),
        )

    def severity(self, histories: Histories) -> Floats:
        """Each unit's expected next claim, where sizes are independent of counts."""
        if self.method == "product" and self.sizes:
            return posterior_severity(self.sizes, histories, self.limit).mean
        return np.full(histories.counts.size, self.mean_claim)

    def newcomer(self) -> Posterior:
        return self.posterior(unknown_sizes(np.zeros(1), np.zeros(1)))

    def relativity(self, posterior: Posterior) -> Floats:
        """The bonus-malus factor: each unit's pure premium over a newcomer's.

        Where a newcomer's pure premium is infinite, their frequencies are compared instead.
        """
        newcomer = self.newcomer()
        if np.isfinite(newcomer.pure_premium[0]):
            return posterior.pure_premium / newcomer.pure_premium
        return posterior.frequency / newcomer.frequency


def sizes_of_all_claims(params: JointParams) -> SizeParams:
    """The size law of the whole book's claims, in which each stream weighs by its claims.

    The paper's nu weighs units instead, and overstates the historical share, since active units
    claim more.
    """
    unforeseeable = (1 - params.p) * params.alpha2
    return replace(params.sizes, nu=params.alpha1 / (params.alpha1 + unforeseeable))


def unknown_sizes(claims: Floats, exposure: Floats) -> Histories:
    """Histories in which no claim has a known amount."""
    return Histories(claims, exposure, np.empty(0), np.empty(0, dtype=np.int64))
