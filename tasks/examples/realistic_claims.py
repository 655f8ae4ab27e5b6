"""The life of a realistic book's claims: reported late, revised twice, and closed.

The figures are judgement, of the order seen in motor liability. Money is at the book's end.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Flags, Floats, Ints

LIMIT = 1_000_000
NIL_SHARE = 0.12  # of the claims that are opened

_DAMAGE, _DAMAGE_SPREAD = 2_000.0, 0.9  # a lognormal's mean, and the deviation of its log
_INJURY_SCALE, _INJURY_TAIL = 15_000.0, 2.5  # Lomax
_LEARNT = np.array([0.45, 0.7, 0.9, 1.0])  # how far each estimate has come from the standard one
_ELAPSED = np.array([0, 1 / 3, 2 / 3, 1])  # of the time from report to closing
_LONGEST_WAIT, _LONGEST_OPEN = 2 * 365, 4 * 365


@dataclass(frozen=True, eq=False)
class Estimates:
    """A row for each claim, and a column for each event from its report to its closing."""

    days: Ints  # since the accident
    incurred: Floats


def mean_claim(injury_share: Floats, scale: Floats) -> Floats:
    """The expected limited cost of a claim that is not nil. Damage never nears the limit."""
    sigma, power = _INJURY_SCALE * scale, _INJURY_TAIL - 1
    injury = sigma / power * (1 - (1 + LIMIT / sigma) ** -power)
    return injury_share * injury + (1 - injury_share) * _DAMAGE * scale


def draw_estimates(rng: Generator, injury_share: Floats, scale: Floats) -> Estimates:
    """Estimates start near a standard figure, which is too low on average."""
    count = scale.size
    is_injury, is_nil = rng.random(count) < injury_share, rng.random(count) < NIL_SHARE
    damage = _DAMAGE * rng.lognormal(-(_DAMAGE_SPREAD**2) / 2, _DAMAGE_SPREAD, count)
    size = np.where(is_injury, _INJURY_SCALE * rng.pareto(_INJURY_TAIL, count), damage)
    standard = np.where(is_injury, 6_000.0, 1_500.0)[:, None]
    error = np.exp(0.4 * (1 - _LEARNT) * rng.standard_normal((count, _LEARNT.size)))
    estimate = standard * (size[:, None] / standard) ** _LEARNT * error
    incurred = np.clip(estimate * scale[:, None], 1, LIMIT)
    incurred[is_nil, -1] = 0
    return Estimates(_event_days(rng, is_injury, size), incurred.round(2))


def _event_days(rng: Generator, is_injury: Flags, size: Floats) -> Ints:
    """Injuries are reported later than damage, and stay open longer the larger they are."""
    wait = np.minimum(rng.lognormal(np.log(np.where(is_injury, 40, 7)), 1.2), _LONGEST_WAIT)
    usual = np.where(is_injury, 450 * (size / 6_000) ** 0.3, 100)
    duration = np.clip(usual * rng.gamma(3, 1 / 3, size.size), 3, _LONGEST_OPEN)
    return (wait[:, None] + duration[:, None] * _ELAPSED).astype(np.int64)
