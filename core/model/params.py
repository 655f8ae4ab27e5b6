"""The model's parameters, what a fit reports about them, and the name of each fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, Self, TypeVar

# For a size law that has no weight. Any values with a finite mean would do.
_UNUSED = {"mu": 1.0, "delta": 2.0, "sigma": 1.0}

P = TypeVar("P", covariant=True)

_ONE_STREAM_ENDING = "_one_stream"
_BY_TARIFF_ENDING = "_by_tariff"


@dataclass(frozen=True)
class CountParams:
    """Intensities: Gamma(alpha1, beta) always, plus Gamma(alpha2, beta) with probability 1 - p.

    Parameters
    ----------
    alpha1, alpha2
        The shapes of the historical and the unforeseeable intensity.
    beta
        The rate of both, in years of cover.
    p
        The probability that a unit's unforeseeable stream is dormant.
    """

    alpha1: float
    alpha2: float
    beta: float
    p: float

    @property
    def nu(self) -> float:
        """Prior probability that a given claim of a unit is historical."""
        return self.p + (1 - self.p) * self.alpha1 / (self.alpha1 + self.alpha2)

    def scaled(self, scale: Any) -> Self:
        """The law with the same mean, and `scale` times less variance within each branch.

        Given a scale for each unit, the shapes and the rate are arrays too.
        """
        return type(self)(self.alpha1 * scale, self.alpha2 * scale, self.beta * scale, self.p)

    @classmethod
    def from_estimates(cls, estimates: Mapping[str, float]) -> Self:
        """Read a fit's estimates; those of one stream lack `alpha2` and `p`."""
        given = {"alpha2": 0.0, "p": 1.0, **estimates}
        return cls(given["alpha1"], given["alpha2"], given["beta"], given["p"])


@dataclass(frozen=True)
class SizeParams:
    """Amounts: exponential of rate mu with probability nu, else Lomax(delta, sigma).

    Parameters
    ----------
    mu
        The rate of historical amounts, whose mean is 1 / mu.
    delta, sigma
        The shape and the scale of unforeseeable amounts. Their mean is finite if delta > 1.
    nu
        The probability that a claim is historical.
    """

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
    """Counts and amounts together: each stream has its own intensity and its own size law.

    Parameters
    ----------
    alpha1, alpha2, beta, p
        As in `CountParams`.
    mu, delta, sigma
        As in `SizeParams`, whose nu follows from the counts' parameters.
    """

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


class Boundary(StrEnum):
    """The edges of the parameter space on which a maximum can lie."""

    ONE_STREAM = "one_stream"  # p = 1, or nu = 1
    NO_HISTORICAL = "no_historical"  # alpha1 = 0, or nu = 0
    ALWAYS_ACTIVE = "always_active"  # p = 0
    POISSON = "poisson"  # beta is infinite
    EXPONENTIAL_TAIL = "exponential_tail"  # delta is infinite
    BEYOND_LIMIT = "beyond_limit"  # all of a stream's claims are censored
    LONE_UNIT = "lone_unit"  # the second stream was made for one unit
    LONE_CLAIM = "lone_claim"  # a size law was made for one claim


@dataclass(frozen=True)
class Fit(Generic[P]):
    """A maximum of the likelihood.

    Parameters
    ----------
    params, loglik
        The parameters at the maximum, and the log-likelihood there.
    converged
        Whether the score is zero in every parameter that is not on a boundary.
    boundary
        The edges of the parameter space on which the maximum lies, joined by commas, or None.
    estimates
        Only the parameters that mean something there. `from_estimates` turns them into `params`.
    std_errors
        By parameter; None where it is fixed or on a boundary, or the information is singular.
    n_parameters
        Those of the model that was asked for, wherever its maximum fell.
    note
        Why a standard error is None.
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


class FitName(StrEnum):
    """The name under which a fit is stored: its unit, its data, and any variant of the model."""

    POLICY_COUNTS = "policy_counts"
    POLICY_COUNTS_ONE_STREAM = "policy_counts_one_stream"
    POLICY_COUNTS_BY_TARIFF = "policy_counts_by_tariff"
    POLICY_COUNTS_BY_TARIFF_ONE_STREAM = "policy_counts_by_tariff_one_stream"
    POLICY_JOINT_BY_TARIFF = "policy_joint_by_tariff"
    POLICY_JOINT = "policy_joint"
    POLICY_JOINT_ONE_STREAM = "policy_joint_one_stream"
    PORTFOLIO_COUNTS = "portfolio_counts"
    PORTFOLIO_COUNTS_ONE_STREAM = "portfolio_counts_one_stream"
    PORTFOLIO_JOINT = "portfolio_joint"
    PORTFOLIO_JOINT_ONE_STREAM = "portfolio_joint_one_stream"
    SIZES = "sizes"
    SIZES_ONE_STREAM = "sizes_one_stream"
    SIZES_FIXED_NU = "sizes_fixed_nu"

    @property
    def one_stream(self) -> "FitName":
        """The fit of the same data without the unforeseeable stream."""
        return FitName(self + _ONE_STREAM_ENDING)

    @property
    def two_streams(self) -> "FitName":
        return FitName(self.removesuffix(_ONE_STREAM_ENDING))

    @property
    def by_tariff(self) -> "FitName":
        """The fit of the same data with credibility by tariff."""
        name = FitName(self.two_streams + _BY_TARIFF_ENDING)
        return name.one_stream if self.is_one_stream else name

    @property
    def without_tariff(self) -> "FitName":
        return FitName(self.replace(_BY_TARIFF_ENDING, ""))

    @property
    def is_one_stream(self) -> bool:
        return self.endswith(_ONE_STREAM_ENDING)
