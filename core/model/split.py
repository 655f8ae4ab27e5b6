"""How an active unit's known amounts split between the streams.

Given that its unforeseeable stream is active, a unit's claims are unforeseeable with a probability
drawn once from Beta(alpha2, alpha1). `urn` sums that draw out exactly for units with few amounts,
and `quadrature` integrates it for units with many.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats


class Split(NamedTuple):
    """For each unit, given an active stream: the log-density of its amounts, the expected number
    of them that are unforeseeable, and the log-density's slopes in ln alpha1 and ln alpha2."""

    log_density: Floats
    unforeseeable: Floats
    score1: Floats
    score2: Floats


def scaled_densities(log_f: Floats, log_g: Floats) -> tuple[Floats, Floats, Floats]:
    """Both streams' densities over the larger of the two, and the logarithm of that larger one."""
    log_scale = np.maximum(log_f, log_g)
    return np.exp(log_f - log_scale), np.exp(log_g - log_scale), log_scale
