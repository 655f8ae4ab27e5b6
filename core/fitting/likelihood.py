"""What the search for a maximum asks of a model, and the arithmetic that all models share.

A point is a row of logarithms and log-odds. Every method takes many points at once, because
a small fit's time goes on calling NumPy rather than on arithmetic.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ..arrays import Flags, Floats, Ints
from ..model.params import Boundary

# A limit such as "Poisson counts" is stood in for by a parameter this many times its natural size.
FAR = 1e8
# Log-odds at which a probability is exactly 1, yet arithmetic stays finite.
CERTAIN = 1e30
MOST_LOG_ODDS = 30.0
# Keeps ratios of expected counts finite when a stream has no weight.
TINY = 1e-200
# Arrays of this many cells stay in the processor's cache.
CHUNK = 8192
# Relative rounding errors: of a long sum, and of a difference of large terms.
_SUMMING, _CANCELLING = 1e-13, 2 * np.finfo(np.float64).eps


class Derivatives(NamedTuple):
    """The log-likelihood and its first two derivatives at each point."""

    loglik: Floats
    score: Floats
    hessian: Floats


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The box in which points lie.

    Each way in which the model can degenerate is one face of the box, which `boundaries` names
    by coordinate and side. `basis` turns a point into the logarithms, or log-odds, of `names`.
    `cancelled` is the size of the terms that cancel in the log-likelihood, anywhere in the box.
    """

    names: tuple[str, ...]
    basis: Floats
    lower: Floats
    upper: Floats
    boundaries: dict[tuple[int, int], Boundary]
    cancelled: float = 0.0

    def rounding(self, loglik: Floats) -> Floats:
        """The most by which rounding alone can set two such log-likelihoods apart."""
        return _SUMMING * (np.abs(loglik) + 1e3) + _CANCELLING * self.cancelled

    def natural(self, x: Floats) -> Floats:
        """The logarithm or log-odds of each parameter, as a column over the points."""
        return np.vecdot(self.basis[:, None, :], x)[:, :, None]

    def point(self, natural: Floats) -> Floats:
        """Points from rows of the parameters' logarithms and log-odds."""
        return np.vecdot(natural[:, None, :], np.linalg.inv(self.basis))

    def derivatives(self, loglik: Floats, score: Floats, hessian: Floats) -> Derivatives:
        """Carry derivatives in the parameters' logarithms over to the box's coordinates."""
        score = np.vecdot(score[:, None, :], self.basis.T)
        return Derivatives(loglik, score, self.basis.T @ hessian @ self.basis)

    def confine(self, moved: Floats, x: Floats, pinned: Flags) -> Floats:
        """Keep moved points in the box, and their pinned coordinates where they were."""
        return np.where(pinned, x, np.minimum(np.maximum(moved, self.lower), self.upper))

    def held(self, x: Floats, score: Floats, pinned: Flags) -> Flags:
        """The coordinates that are pinned, or pressed against a face."""
        return pinned | ((x <= self.lower) & (score <= 0)) | ((x >= self.upper) & (score >= 0))


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The likelihood of one sample at every point, or of a sample for each point."""

    space: ParameterSpace

    @abstractmethod
    def derivatives(self, x: Floats) -> Derivatives: ...

    def pick(self, rows: Ints) -> Self:
        """The likelihood of these points only, which is the same where they share one sample."""
        return self


class Model(Likelihood):
    """A likelihood that EM can climb too."""

    @abstractmethod
    def e_step(self, x: Floats) -> tuple[Floats, Any]:
        """The E step: the log-likelihood, and the expected sufficient statistics."""

    @abstractmethod
    def m_step(self, x: Floats, sums: Any) -> Floats:
        """The M step: points that raise the expected complete log-likelihood."""


class Starts(NamedTuple):
    """Points, and the coordinates that each keeps fixed because it stands for a simpler model."""

    x: Floats
    pinned: Flags

    @classmethod
    def of(cls, points: ArrayLike, pin: Sequence[int] = ()) -> "Starts":
        """From one point or rows of points, all of which keep the coordinates in `pin` fixed."""
        x = np.array(points, dtype=np.float64, ndmin=2)
        pinned = np.zeros(x.shape, dtype=np.bool_)
        pinned[:, list(pin)] = True
        return cls(x, pinned)

    @classmethod
    def at(cls, logs: Floats, probability: float) -> "Starts":
        """One finite point, from parameters that may lie on a boundary."""
        odds = np.clip(logit(probability), -MOST_LOG_ODDS, MOST_LOG_ODDS)
        return cls.of(np.nan_to_num([*logs, odds]))

    @classmethod
    def join(cls, *parts: "Starts") -> "Starts":
        return cls(np.vstack([part.x for part in parts]), np.vstack([p.pinned for p in parts]))

    def pick(self, rows: Ints) -> "Starts":
        return Starts(self.x[rows], self.pinned[rows])


def responsibilities(
    first: Floats, second: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """From two branches' log-densities: the log-likelihood, and each branch's part of `weights`."""
    gap = second - first
    # Ratios below this floor change no sum, and underflow is slow.
    ratio = np.exp(np.maximum(-np.abs(gap), -300.0))
    loglik = np.vecdot(np.maximum(first, second) + np.log1p(ratio), weights)
    larger = weights / (1 + ratio)
    smaller, second_leads = larger * ratio, gap > 0
    return loglik, np.where(second_leads, smaller, larger), np.where(second_leads, larger, smaller)


def mixing_score(first: Floats, second: Floats, odds: Floats) -> Floats:
    """The slope in the first branch's log-odds, given each branch's expected members."""
    return first * expit(-odds) - second * expit(odds)


def missing_information(gaps: list[Floats], first: Floats, second: Floats) -> Floats:
    """What not knowing the branch adds to the Hessian (Louis's identity).

    `gaps` are the second branch's scores less the first's, in all but the mixing log-odds.
    """
    variance = first * second / np.maximum(first + second, TINY)
    stacked = np.stack([*gaps, np.full(variance.shape, -1.0)], axis=1)
    return np.vecdot((stacked * variance[:, None])[:, :, None], stacked[:, None])


def symmetric(size: int, entries: dict[tuple[int, int], Floats]) -> Floats:
    """A symmetric matrix for each point, from the entries on and above its diagonal."""
    matrices = np.zeros((len(entries[0, 0]), size, size))
    for (i, j), values in entries.items():
        matrices[:, i, j] = matrices[:, j, i] = values
    return matrices


def chunks(size: int) -> list[slice]:
    return [slice(first, first + CHUNK) for first in range(0, size, CHUNK)]
