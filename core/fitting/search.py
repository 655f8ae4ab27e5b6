"""The search for the highest maximum of a likelihood, and its report as a `Fit`.

EM runs from many starts on coarse data. The best few then take Newton steps on ever finer data.
From 50,000 values up, the finest is two Gauss nodes for each bin of 0.2%, which keeps the
log-likelihood to about twelve digits.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import expit

from ..arrays import Flags, Floats, Ints
from ..model.params import Boundary, Fit
from .likelihood import TINY, Derivatives, Likelihood, Model, ParameterSpace, Starts

P = TypeVar("P")

# A further parameter must gain this much log-likelihood; closer maxima count as one.
_TIE = 1e-6
_SAME_MAXIMUM = 0.02  # points that differ by less in every coordinate
# The gain in log-likelihood below which the last stage stops.
POLISHED = 1e-20

# Newton steps finish far sooner than EM, which only has to find each start's basin.
_EM_CYCLES, _SMALL_GAIN = 4, 1e-3
_LONGEST_EXTRAPOLATION = 16.0

_NARROWEST, _WIDEST = 1e-12, 2.0  # the radius of a Newton step's trust region
_NEAR_BOUNDARY, _NEXT_TO_NOTHING = 0.05, 1e-4  # gains that a Newton step promises
_FAIR_CHANCE, _PATIENCE = 15, 20  # steps before a race drops a point, and steps to catch up

# A stream that expects fewer members than this was made for a single outlier.
LONE = 1.5
# In standard errors of each coordinate: how far the score may still point.
_SMALL_SCORE = 1e-6
_SINGULAR = 1e-10


class SearchStage(NamedTuple):
    """A round of Newton steps on `model`, for at most `keep` points within `margin` of the best.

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

    @classmethod
    def at(cls, space: ParameterSpace, points: Starts, slopes: Derivatives, row: int) -> "Maximum":
        loglik, score, hessian = (values[row] for values in slopes)
        return cls(space, points.x[row], points.pinned[row], float(loglik), score, hessian)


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
    return run_stages(stages, *run_em(stages[0].model, starts))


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
    return Maximum.at(stage.model.space, points, at, best)


def local_maxima(model: Model, starts: Starts, steps: int) -> tuple[Floats, Floats]:
    """Where every start ends, and its log-likelihood there. Each may have a sample of its own."""
    points, _ = run_em(model, starts)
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
    """The least gain that counts. With millions of claims in a unit, rounding exceeds `_TIE`."""
    return max(_TIE, stage.model.space.rounding(np.nanmax(loglik, keepdims=True)).item())


def _ranking(points: Starts, loglik: Floats, tie: float) -> Floats:
    """The log-likelihoods, with a tie settled for the model that has fewer free parameters."""
    return np.nan_to_num(loglik, nan=-np.inf) + tie * points.pinned.sum(axis=1)


# EM from many starts at once, accelerated by SQUAREM (Varadhan and Roland, 2008)


def run_em(model: Model, starts: Starts, cycles: int = _EM_CYCLES) -> tuple[Starts, Floats]:
    """Climb from every start until it gains little; return the ends and their log-likelihoods."""
    x = model.space.confine(starts.x, starts.x, starts.pinned)
    loglik, ahead = _em_step(model, x, starts.pinned)
    rows = np.arange(len(x))
    for _ in range(cycles):
        before = loglik[rows]
        x[rows], loglik[rows], ahead[rows] = _em_cycle(
            model.pick(rows), x[rows], ahead[rows], starts.pinned[rows]
        )
        rows = rows[loglik[rows] - before > _SMALL_GAIN]
        if rows.size == 0:
            break
    return Starts(x, starts.pinned), loglik


def _em_step(model: Model, x: Floats, pinned: Flags) -> tuple[Floats, Floats]:
    """The log-likelihood at each point, and where one EM step leads from it."""
    loglik, sums = model.e_step(x)
    return loglik, model.space.confine(model.m_step(x, sums), x, pinned)


def _em_cycle(
    model: Model, x: Floats, once: Floats, pinned: Flags
) -> tuple[Floats, Floats, Floats]:
    """Extrapolate from two EM steps, or keep the plain step where that is higher."""
    plain, twice = _em_step(model, once, pinned)
    first, bend = once - x, (twice - once) - (once - x)
    length = np.sqrt(np.vecdot(first, first) / (np.vecdot(bend, bend) + TINY))
    length = length.clip(1, _LONGEST_EXTRAPOLATION)[:, None]
    guess = model.space.confine(
        twice + (2 * (length - 1) * first + (length**2 - 1) * bend), x, pinned
    )
    at_guess, ahead = _em_step(model, guess, pinned)
    better = (at_guess >= plain)[:, None]
    return np.where(better, guess, once), np.fmax(at_guess, plain), np.where(better, ahead, twice)


# Newton's method within a trust region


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
    """Whether a step lost no more than rounding, which can hide the gain of the last steps."""
    finite = np.isfinite(there.hessian).all(axis=(1, 2)) & np.isfinite(there.score).all(axis=1)
    return finite & (there.loglik >= loglik - space.rounding(loglik))


# The maximum as a `Fit`: its estimates, standard errors, boundaries and convergence


def as_fit(
    maximum: Maximum,
    read: Callable[[Mapping[str, float]], P],
    *,
    units: Mapping[str, float],
    n_parameters: int,
    unused: tuple[str, ...] = (),
    exact: Mapping[str, float] | None = None,
    boundary: Boundary | None = None,
) -> Fit[P]:
    """Report a maximum, less its `unused` parameters and with the `exact` ones as given.

    `units` are the factors that bring parameters back to the data's own currency and time.
    """
    space, boundaries = maximum.space, _boundaries(maximum)
    held = maximum.pinned | (maximum.x <= space.lower) | (maximum.x >= space.upper)
    natural = space.natural(maximum.x[None]).ravel()
    log_errors = _standard_errors(maximum, held)
    estimates: dict[str, float] = {}
    errors: dict[str, float | None] = {}
    for j, name in enumerate(space.names):
        if name not in unused:
            estimates[name], slope = _estimate(name, natural[j], units.get(name, 1.0))
            fixed = space.basis[j, held].any()
            errors[name] = None if fixed or log_errors is None else slope * float(log_errors[j])
    estimates.update(exact or {})
    names = list(dict.fromkeys(([boundary] if boundary else []) + boundaries))
    return Fit(
        params=read(estimates),
        loglik=maximum.loglik,
        converged=_converged(maximum),
        boundary=",".join(names) or None,
        estimates=estimates,
        std_errors=errors,
        n_parameters=n_parameters,
        note=_note(errors, singular=log_errors is None),
    )


def _estimate(name: str, natural: float, unit: float) -> tuple[float, float]:
    """A parameter's value, and its slope in its own logarithm or log-odds."""
    if name == "kappa":  # the one coordinate that is neither
        return float(natural), 1.0
    if name in ("p", "nu"):
        return float(expit(natural)), float(expit(natural) * expit(-natural))
    value = float(np.exp(natural) * unit)
    return value, value


def _boundaries(maximum: Maximum) -> list[Boundary]:
    space, x = maximum.space, maximum.x
    return [
        name
        for (j, side), name in space.boundaries.items()
        if not maximum.pinned[j]
        and (x[j] >= space.upper[j] if side > 0 else x[j] <= space.lower[j])
    ]


def _converged(maximum: Maximum) -> bool:
    free = ~maximum.space.held(maximum.x, maximum.score, maximum.pinned)
    allowed = _SMALL_SCORE * np.sqrt(np.maximum(np.abs(maximum.hessian.diagonal()), 1))
    return bool(np.isfinite(maximum.loglik) and (np.abs(maximum.score) <= allowed)[free].all())


def _standard_errors(maximum: Maximum, held: Flags) -> Floats | None:
    """Standard errors of the logarithms and log-odds, or None if the information is singular."""
    information = -maximum.hessian[np.ix_(~held, ~held)]
    if (information.diagonal() <= _SINGULAR).any():
        return None
    scale = information.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    if (values <= _SINGULAR).any():
        return None
    loadings = (maximum.space.basis[:, ~held] * scale) @ vectors
    return np.sqrt(loadings**2 @ (1 / values))


def _note(errors: Mapping[str, float | None], *, singular: bool) -> str | None:
    if singular:
        return "No standard errors: the information is singular, so other values fit as well."
    lacking = [name for name, error in errors.items() if error is None]
    if lacking:
        return f"No standard error for {', '.join(lacking)}: fixed, or on a boundary."
    return None
