"""The EM driver: many starts at once, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .likelihood import TINY, Model, Starts

# Newton steps finish far sooner than EM, which only has to find each start's hill.
_SMALL_GAIN = 1e-3
_LONGEST_LEAP = 16.0


class Ascent(NamedTuple):
    """Where each start ended. `trace` has the log-likelihoods, with a row for each cycle."""

    ends: Starts
    trace: Floats


def run_em(model: Model, starts: Starts, cycles: int) -> Ascent:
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
    return Ascent(Starts(x, starts.pinned), np.array(trace))


def _step(model: Model, x: Floats, pinned: Flags) -> tuple[Floats, Floats]:
    """The log-likelihood at each point, and where one EM step leads from it."""
    loglik, sums = model.expect(x)
    return loglik, model.space.confine(model.maximise(x, sums), x, pinned)


def _cycle(model: Model, x: Floats, once: Floats, pinned: Flags) -> tuple[Floats, Floats, Floats]:
    """Leap along two EM steps, or keep the plain step where the leap lands lower."""
    plain, twice = _step(model, once, pinned)
    first, bend = once - x, (twice - once) - (once - x)
    length = np.sqrt(np.vecdot(first, first) / (np.vecdot(bend, bend) + TINY))
    length = length.clip(1, _LONGEST_LEAP)[:, None]
    leap = model.space.confine(
        twice + (2 * (length - 1) * first + (length**2 - 1) * bend), x, pinned
    )
    leapt, ahead = _step(model, leap, pinned)
    better = (leapt >= plain)[:, None]
    return np.where(better, leap, once), np.fmax(leapt, plain), np.where(better, ahead, twice)
