"""Floors, caps and the largest change of a relativity."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats


def capped(
    relativity: Floats,
    floor: float | None,
    cap: float | None,
    max_change: float | None = None,
    earlier: Sequence[Floats] = (),
) -> Floats:
    """Each limit overrules those before it: the earlier relativities in turn, then floor and cap.

    An earlier relativity is NaN for a policy that had none.
    """
    if max_change is not None:
        for anchor in earlier:
            highest, lowest = anchor * (1 + max_change), anchor * (1 - max_change)
            relativity = np.fmax(np.fmin(relativity, highest), lowest)
    return np.clip(relativity, floor or 0.0, cap or np.inf)
