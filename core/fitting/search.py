"""The search for the highest maximum: EM from many starts on coarse data, then Newton steps on
ever finer data for the best few."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .likelihood import TINY, Derivatives, Model, ParameterSpace, Starts
from .newton import run_newton

# A further parameter must gain this much log-likelihood; closer maxima count as one.
_TIE = 1e-6
_SAME_MAXIMUM = 0.02
_EM_CYCLES = 4
# The gain in log-likelihood below which the last stage stops.
POLISHED = 1e-20


class Stage(NamedTuple):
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


def stages_for(coarse: Model, fine: Model, full: Model) -> list[Stage]:
    """The usual stages, for a model whose every start is cheap enough to follow to its top."""
    return [
        Stage(coarse, keep=64, gain=1e-6, steps=40),
        Stage(fine, keep=4, margin=50.0, gain=1e-12, steps=20),
        # A faint second stream leaves a long, curved ridge, which takes hundreds of short steps.
        Stage(fine, keep=2, margin=0.05, gain=1e-12, steps=2000),
        Stage(full, keep=2, margin=0.05, gain=POLISHED),
    ]


def find_maximum(stages: Sequence[Stage], starts: Starts) -> Maximum:
    """Run EM on the first stage's model, then every stage in turn."""
    points, trace = run_em(stages[0].model, starts, _EM_CYCLES)
    return run_stages(stages, points, trace[-1])


def run_stages(stages: Sequence[Stage], points: Starts, loglik: Floats) -> Maximum:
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


def _candidates(points: Starts, loglik: Floats, stage: Stage) -> Ints:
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


def _tie(stage: Stage, loglik: Floats) -> float:
    """With millions of claims in a unit, rounding alone could pay for a further parameter."""
    return max(_TIE, stage.model.space.rounding(np.nanmax(loglik, keepdims=True)).item())


def _ranking(points: Starts, loglik: Floats, tie: float) -> Floats:
    return np.nan_to_num(loglik, nan=-np.inf) + tie * points.pinned.sum(axis=1)


# EM from many starts at once, accelerated by SQUAREM (Varadhan and Roland, 2008)

# Newton steps finish far sooner than EM, which only has to find each start's basin.
_SMALL_GAIN = 1e-3
_LONGEST_EXTRAPOLATION = 16.0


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
