"""The model's parameters, and what a fit reports about them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

# For a size law that has no weight. Any values with a finite mean would do.
_UNUSED = {"mu": 1.0, "delta": 2.0, "sigma": 1.0}


@dataclass(frozen=True)
class CountParams:
    """Intensities: Gamma(alpha1, beta) always, plus Gamma(alpha2, beta) with probability 1 - p."""

    alpha1: float
    alpha2: float
    beta: float
    p: float

    @property
    def nu(self) -> float:
        """Prior probability that a given claim of a unit is historical."""
        return self.p + (1 - self.p) * self.alpha1 / (self.alpha1 + self.alpha2)

    @classmethod
    def from_estimates(cls, estimates: Mapping[str, float]) -> Self:
        """Read a fit's estimates; those of one stream lack `alpha2` and `p`."""
        given = {"alpha2": 0.0, "p": 1.0, **estimates}
        return cls(given["alpha1"], given["alpha2"], given["beta"], given["p"])


@dataclass(frozen=True)
class SizeParams:
    """Amounts: exponential of rate mu with probability nu, else Lomax(delta, sigma)."""

    mu: float
    delta: float
    sigma: float
    nu: float

    @classmethod
    def from_estimates(cls, estimates: Mapping[str, float]) -> Self:
        """Read a fit's estimates; those of one stream hold only `mu`, and a pure Lomax lacks it."""
        given = {**_UNUSED, "nu": 1.0, **estimates}
        return cls(given["mu"], given["delta"], given["sigma"], given["nu"])


@dataclass(frozen=True)
class JointParams:
    """Counts and amounts together: each stream has its own intensity and its own size law."""

    alpha1: float
    alpha2: float
    beta: float
    p: float
    mu: float
    delta: float
    sigma: float

    @property
    def counts(self) -> CountParams:
        return CountParams(self.alpha1, self.alpha2, self.beta, self.p)

    @property
    def sizes(self) -> SizeParams:
        return SizeParams(self.mu, self.delta, self.sigma, self.counts.nu)

    @classmethod
    def from_estimates(cls, estimates: Mapping[str, float]) -> Self:
        """Read a fit's estimates; those of one stream hold only `alpha1`, `beta` and `mu`."""
        counts = CountParams.from_estimates(estimates)
        sizes = SizeParams.from_estimates(estimates)
        return cls(
            counts.alpha1, counts.alpha2, counts.beta, counts.p, sizes.mu, sizes.delta, sizes.sigma
        )


P = TypeVar("P", covariant=True)


@dataclass(frozen=True)
class Fit(Generic[P]):
    """A maximum of the likelihood.

    `boundary` names the edges of the parameter space on which it lies, joined by commas.
    `estimates` holds only the parameters that mean something there, and `from_estimates` turns it
    back into `params`. A standard error is None where the parameter is fixed or on a boundary, or
    the information is singular; `note` then says so. `n_parameters` counts those of the model
    that was asked for, wherever its maximum fell.
    """

    params: P
    loglik: float
    converged: bool
    boundary: str | None
    estimates: dict[str, float]
    std_errors: dict[str, float | None]
    n_parameters: int
    note: str | None = None

    def bic(self, sample_size: float) -> float:
        """Bayesian information criterion; lower is better."""
        return self.n_parameters * math.log(sample_size) - 2 * self.loglik
