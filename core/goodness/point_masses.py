"""Point masses: fixed settlement values, which no continuous size law can fit."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

_LEAST_SHARE = 0.005
_NEIGHBOURS = 10
_TIMES_NEIGHBOURS = 5.0
_CHANCE = 1e-6


def point_masses(amounts: ArrayLike) -> list[tuple[float, float]]:
    """Each amount that is far too frequent, and its share of all amounts; most frequent first.

    An amount is compared with the distinct amounts around it, so rounding alone makes none.
    """
    values, times = np.unique(np.asarray(amounts, dtype=np.float64), return_counts=True)
    found = []
    for place in np.flatnonzero(times >= _LEAST_SHARE * times.sum()):
        around = np.append(times[:place][-_NEIGHBOURS:], times[place + 1 :][:_NEIGHBOURS])
        usual = _TIMES_NEIGHBOURS * float(np.median(around)) if around.size > 2 else 1.0
        # The chance that a Poisson count with that mean is so high.
        if gammainc(times[place], usual) < _CHANCE:
            found.append((float(values[place]), float(times[place] / times.sum())))
    return sorted(found, key=lambda mass: -mass[1])
