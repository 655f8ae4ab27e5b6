"""The search for the highest maximum: EM from many starts on coarse data, then Newton steps on
ever finer data for the few that are still in the running."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .em import run_em
from .likelihood import Model, Slopes, Space, Starts
from .newton import run_newton

# A further parameter must gain this much log-likelihood; closer maxima count as one.
_TIE = 1e-6
_SAME_HILL = 0.02
_EM_CYCLES = 4
ROUGH, POLISHED = 1e-8, 1e-20


class Stage(NamedTuple):
    """Of the points so far, at most `keep` within `margin` of the best climb on this model."""

    model: Model
    keep: int
    margin: float = np.inf
    gain: float = ROUGH
    steps: int = 60
    idle: int = 1000


@dataclass(frozen=True, eq=False)
class Summit:
    """The highest point found."""

    space: Space
    x: Floats
    pinned: Flags
    loglik: float
    score: Floats
    hessian: Floats

    @property
    def start(self) -> Starts:
        return Starts(self.x[None], self.pinned[None])


def stages_for(coarse: Model, fine: Model, full: Model) -> list[Stage]:
    """The usual stages, for a model whose every start is cheap enough to follow to its top."""
    return [
        Stage(coarse, keep=64, gain=1e-6, steps=40),
        Stage(fine, keep=4, margin=50.0, gain=1e-12, steps=20),
        Stage(fine, keep=2, margin=0.05, gain=1e-12, steps=200),
        Stage(full, keep=2, margin=0.05, gain=POLISHED),
    ]


def find_summit(stages: Sequence[Stage], starts: Starts) -> Summit:
    """Run EM on the first stage's model, then every stage in turn."""
    points, trace = run_em(stages[0].model, starts, _EM_CYCLES)
    return climb(stages, points, trace[-1])


def climb(stages: Sequence[Stage], points: Starts, loglik: Floats) -> Summit:
    """Run the stages from points whose log-likelihoods are known well enough to rank them."""
    stage, *later = stages
    points = points.pick(_contenders(points, loglik, stage))
    points, at = run_newton(
        stage.model, points, stage.gain, stage.steps, race=True, idle=stage.idle
    )
    if later:
        return climb(later, points, at.loglik)
    best = int(np.argmax(_merit(points, at.loglik)))
    loglik, score, hessian = Slopes(*(values[best] for values in at))
    x, pinned = points.x[best], points.pinned[best]
    return Summit(stage.model.space, x, pinned, float(loglik), score, hessian)


def climb_each(model: Model, starts: Starts, steps: int) -> tuple[Floats, Floats]:
    """Where every start ends and how high, for a model that has a sample for each."""
    points, _ = run_em(model, starts, _EM_CYCLES)
    points, at = run_newton(model, points, 1e-4, steps)
    return points.x, at.loglik


def _contenders(points: Starts, loglik: Floats, stage: Stage) -> Ints:
    """The best distinct points. Simpler models that are close enough always go on."""
    kept: list[int] = []
    simpler = points.pinned.sum(axis=1) > points.pinned.sum(axis=1).min()
    for row in np.argsort(-_merit(points, loglik), kind="stable"):
        apart = np.abs(points.x[kept] - points.x[row]).max(axis=1) > _SAME_HILL
        distinct = (apart & (np.abs(loglik[kept] - loglik[row]) > _TIE)).all()
        close = loglik[row] >= np.nanmax(loglik) - stage.margin
        if distinct and close and (simpler[row] or len(kept) < stage.keep):
            kept.append(int(row))
    return np.array(kept)


def _merit(points: Starts, loglik: Floats) -> Floats:
    return np.nan_to_num(loglik, nan=-np.inf) + _TIE * points.pinned.sum(axis=1)
