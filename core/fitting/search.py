"""The search for the highest maximum: EM from many starts on coarse data, then Newton steps on
ever finer data for the best few.

What the search for a maximum asks of a model.

A point is a row of logarithms and log-odds. Every method takes many points at once, because
a small fit's time goes on calling NumPy rather than on arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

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

_WIDEST = 2.0
_NARROWEST = 1e-12
_NEAR_BOUNDARY = 0.05
_NEXT_TO_NOTHING = 1e-4
_FAIR_CHANCE, _PATIENCE = 15, 20

# A further parameter must gain this much log-likelihood; closer maxima count as one.
_TIE = 1e-6
_SAME_MAXIMUM = 0.02
_EM_CYCLES = 4
# The gain in log-likelihood below which the last stage stops.
POLISHED = 1e-20


# EM from many starts at once, accelerated by SQUAREM (Varadhan and Roland, 2008)

# Newton steps finish far sooner than EM, which only has to find each start's basin.
_SMALL_GAIN = 1e-3
_LONGEST_EXTRAPOLATION = 16.0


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


class Likelihood(Protocol):
    """The likelihood of one sample at every point, or of a sample for each point."""

    @property
    def space(self) -> ParameterSpace: ...

    def derivatives(self, x: Floats) -> Derivatives: ...

    def pick(self, rows: Ints) -> Self:
        """The model of these points only."""
        ...


class Model(Likelihood, Protocol):
    """A likelihood that EM can climb too."""

    def e_step(self, x: Floats) -> tuple[Floats, Any]:
        """The E step: the log-likelihood, and the expected sufficient statistics."""
        ...

    def m_step(self, x: Floats, sums: Any) -> Floats:
        """The M step: points that raise the expected complete log-likelihood."""
        ...


class Starts(NamedTuple):
    """Points, and the coordinates that each keeps fixed because it stands for a simpler model."""

    x: Floats
    pinned: Flags

    @classmethod
    def free(cls, x: Floats) -> "Starts":
        return cls(x, np.zeros(x.shape, dtype=np.bool_))

    @classmethod
    def join(cls, *parts: "Starts") -> "Starts":
        return cls(np.vstack([part.x for part in parts]), np.vstack([p.pinned for p in parts]))

    def pin(self, coordinates: list[int]) -> "Starts":
        pinned = self.pinned.copy()
        pinned[:, coordinates] = True
        return Starts(self.x, pinned)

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


def run_newton(
    model: Likelihood,
    starts: Starts,
    gain: float,
    steps: int,
    *,
    race: bool = False,
    idle: int = 1000,
) -> tuple[Starts, Derivatives]:
    """Climb until a full step promises less than `gain`; return the points and their slopes.

    In a `race`, points that crawl along a ridge too slowly to overtake the leader give up.
    After `idle` steps that promise next to nothing the trust region closes, which ends the walk
    along a flat ridge and leaves the other directions to settle.
    """
    space, pinned = model.space, starts.pinned
    x = space.confine(starts.x, starts.x, pinned)
    at, radius, rows = model.derivatives(x), np.ones(len(x)), np.arange(len(x))
    spare, last = np.full(len(x), idle), np.zeros(len(x))
    for taken in range(steps):
        here = Derivatives(*(values[rows] for values in at))
        step, promise = _newton_step(
            here, space.held(x[rows], here.score, pinned[rows]), radius[rows]
        )
        going = (promise > gain) & (radius[rows] > _NARROWEST)
        if race and taken >= _FAIR_CHANCE:
            going &= here.loglik + _PATIENCE * promise >= at.loglik.max()
        rows, step, promise = rows[going], step[going], promise[going]
        if rows.size == 0:
            break
        # On the way back from a face, the promise is tiny but grows at every step.
        spare[rows] -= (promise < _NEXT_TO_NOTHING) & (promise < 2 * last[rows])
        last[rows] = promise
        jumps = (
            _jumps(space, step) & ((promise < _NEAR_BOUNDARY) & (radius[rows] >= _WIDEST))[:, None]
        )
        trial = space.confine(x[rows] + np.where(jumps, 1e3 * step, step), x[rows], pinned[rows])
        there = model.pick(rows).derivatives(trial)
        overshot = (jumps & (there.score * step < 0)).any(axis=1)
        better = _no_lower(space, there, at.loglik[rows]) & ~overshot
        shrunk = np.minimum(radius[rows], np.abs(step).max(axis=1)) / 4
        widest = _WIDEST * 0.01 ** np.maximum(-spare[rows], 0)
        radius[rows] = np.minimum(np.where(better, 2 * radius[rows], shrunk), widest)
        for kept, new in zip((x, *at), (trial, *there), strict=True):
            kept[rows[better]] = new[better]
    return Starts(x, pinned), at


def _newton_step(at: Derivatives, held: Flags, radius: Floats) -> tuple[Floats, Floats]:
    """The step, and twice the gain that it would bring if it were not cut to the radius.

    Each principal direction is climbed on its own, so that a flat or convex one neither
    reverses nor shortens the step in the others.
    """
    free = ~held
    information = np.where(free[:, :, None] & free[:, None, :], -at.hessian, np.eye(free.shape[1]))
    curvature, directions = np.linalg.eigh(information)
    slope = np.vecdot(directions.mT, (at.score * free)[:, None, :])
    move = slope / (np.abs(curvature) + TINY)
    promise = np.vecdot(slope, move.clip(-_WIDEST, _WIDEST))
    move = move.clip(-radius[:, None], radius[:, None])
    return np.vecdot(directions, move[:, None, :]) * free, promise


def _jumps(space: ParameterSpace, step: Floats) -> Flags:
    """Coordinates bound for a face. The likelihood nears its limit like exp(-x), on which
    Newton's step is always 1, so walking there would take twenty of them."""
    jumps = np.zeros(step.shape, dtype=np.bool_)
    for coordinate, side in space.boundaries:
        jumps[:, coordinate] |= np.abs(side * step[:, coordinate] - 1) < 0.1
    return jumps


def _no_lower(space: ParameterSpace, there: Derivatives, loglik: Floats) -> Flags:
    """The last steps gain less than rounding can hide, and only the score still guides them."""
    finite = np.isfinite(there.hessian).all(axis=(1, 2)) & np.isfinite(there.score).all(axis=1)
    return finite & (there.loglik >= loglik - space.rounding(loglik))


class SearchStage(NamedTuple):
    """Of the points so far, at most `keep` within `margin` of the best climb on this model.

    `gain`, `steps` and `idle` tell `run_newton` when to stop.
    """

    model: Model
    keep: int
    margin: float = np.inf
    gain: float = 1e-8
    steps: int = 60
    idle: int = 1000


@dataclass(frozen=True, eq=False)
class Maximum:
    """The highest point found."""

    space: ParameterSpace
    x: Floats
    pinned: Flags
    loglik: float
    score: Floats
    hessian: Floats


def stages_for(coarse: Model, fine: Model, full: Model) -> list[SearchStage]:
    """The usual stages, for a model whose every start is cheap enough to follow to its top."""
    return [
        SearchStage(coarse, keep=64, gain=1e-6, steps=40),
        SearchStage(fine, keep=4, margin=50.0, gain=1e-12, steps=20),
        # A faint second stream leaves a long, curved ridge, which takes hundreds of short steps.
        SearchStage(fine, keep=2, margin=0.05, gain=1e-12, steps=2000),
        SearchStage(full, keep=2, margin=0.05, gain=POLISHED),
    ]


def find_maximum(stages: Sequence[SearchStage], starts: Starts) -> Maximum:
    """Run EM on the first stage's model, then every stage in turn."""
    points, trace = run_em(stages[0].model, starts, _EM_CYCLES)
    return run_stages(stages, points, trace[-1])


def run_stages(stages: Sequence[SearchStage], points: Starts, loglik: Floats) -> Maximum:
    """Run the stages from points whose log-likelihoods are known well enough to rank them."""
    stage, *later = stages
    points = points.pick(_candidates(points, loglik, stage))
    points, at = run_newton(
        stage.model, points, stage.gain, stage.steps, race=True, idle=stage.idle
    )
    if later:
        return run_stages(later, points, at.loglik)
    best = int(np.argmax(_ranking(points, at.loglik, _tie(stage, at.loglik))))
    loglik, score, hessian = Derivatives(*(values[best] for values in at))
    x, pinned = points.x[best], points.pinned[best]
    return Maximum(stage.model.space, x, pinned, float(loglik), score, hessian)


def local_maxima(model: Model, starts: Starts, steps: int) -> tuple[Floats, Floats]:
    """Where every start ends and how high, for a model that has a sample for each."""
    points, _ = run_em(model, starts, _EM_CYCLES)
    points, at = run_newton(model, points, 1e-4, steps)
    return points.x, at.loglik


def _candidates(points: Starts, loglik: Floats, stage: SearchStage) -> Ints:
    """The best distinct points. Simpler models that are close enough always go on."""
    kept: list[int] = []
    simpler = points.pinned.sum(axis=1) > points.pinned.sum(axis=1).min()
    tie = _tie(stage, loglik)
    for row in np.argsort(-_ranking(points, loglik, tie), kind="stable"):
        apart = np.abs(points.x[kept] - points.x[row]).max(axis=1) > _SAME_MAXIMUM
        distinct = (apart & (np.abs(loglik[kept] - loglik[row]) > tie)).all()
        close = loglik[row] >= np.nanmax(loglik) - stage.margin
        if distinct and close and (simpler[row] or len(kept) < stage.keep):
            kept.append(int(row))
    return np.array(kept)


def _tie(stage: SearchStage, loglik: Floats) -> float:
    """With millions of claims in a unit, rounding alone could pay for a further parameter."""
    return max(_TIE, stage.model.space.rounding(np.nanmax(loglik, keepdims=True)).item())


def _ranking(points: Starts, loglik: Floats, tie: float) -> Floats:
    return np.nan_to_num(loglik, nan=-np.inf) + tie * points.pinned.sum(axis=1)


class EMRun(NamedTuple):
    """Where each start ended. `trace` has the log-likelihoods, with a row for each cycle."""

    ends: Starts
    trace: Floats


def run_em(model: Model, starts: Starts, cycles: int) -> EMRun:
    """Climb from every start until it gains little, or for this many accelerated cycles."""
    x = model.space.confine(starts.x, starts.x, starts.pinned)
    loglik, ahead = _step(model, x, starts.pinned)
    trace, rows = [loglik.copy()], np.arange(len(x))
    for _ in range(cycles):
        x[rows], loglik[rows], ahead[rows] = _cycle(
            model.pick(rows), x[rows], ahead[rows], starts.pinned[rows]
        )
        rows = rows[(loglik - trace[-1])[rows] > _SMALL_GAIN]
        trace.append(loglik.copy())
        if rows.size == 0:
            break
    return EMRun(Starts(x, starts.pinned), np.array(trace))


def _step(model: Model, x: Floats, pinned: Flags) -> tuple[Floats, Floats]:
    """The log-likelihood at each point, and where one EM step leads from it."""
    loglik, sums = model.e_step(x)
    return loglik, model.space.confine(model.m_step(x, sums), x, pinned)


def _cycle(model: Model, x: Floats, once: Floats, pinned: Flags) -> tuple[Floats, Floats, Floats]:
    """Extrapolate from two EM steps, or keep the plain step where that is higher."""
    plain, twice = _step(model, once, pinned)
    first, bend = once - x, (twice - once) - (once - x)
    length = np.sqrt(np.vecdot(first, first) / (np.vecdot(bend, bend) + TINY))
    length = length.clip(1, _LONGEST_EXTRAPOLATION)[:, None]
    guess = model.space.confine(
        twice + (2 * (length - 1) * first + (length**2 - 1) * bend), x, pinned
    )
    at_guess, ahead = _step(model, guess, pinned)
    better = (at_guess >= plain)[:, None]
    return np.where(better, guess, once), np.fmax(at_guess, plain), np.where(better, ahead, twice)
