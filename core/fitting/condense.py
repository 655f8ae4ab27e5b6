"""Millions of values as thousands of weighted nodes that give the same sums, without sorting.

Each narrow bin becomes the two nodes of its own Gauss rule, which keep its count and first three
moments. A log-likelihood summed over the nodes equals the sum over the values to rounding.
"""

import numpy as np

from ..arrays import Floats, Ints

# A float's exponent and first nine bits name its bin, which is at most 0.2% wide.
_LOW_BITS = 52 - 9
_NO_SPREAD = 1e-10


def condense(
    values: Floats, weights: Floats | None, groups: Ints | None
) -> tuple[Ints, Floats, Floats]:
    """Each node's group, value and weight, sorted by group and value. Values must be positive."""
    bits = np.ascontiguousarray(values).view(np.int64)
    within, keys = (bits & (2**_LOW_BITS - 1)) * 2.0**-_LOW_BITS, bits >> _LOW_BITS
    lowest = keys.min()
    bins = keys.max() - lowest + 1
    keys -= lowest
    if groups is not None:
        keys += groups * bins
    total = np.bincount(keys, weights)
    used = np.flatnonzero(total)
    power, moments = np.ones(values.size) if weights is None else weights.copy(), []
    for _ in range(3):
        power *= within
        moments.append(np.bincount(keys, power)[used] / total[used])
    places, shares = _gauss_rule(*moments)
    left, right = (((used % bins + lowest + side) << _LOW_BITS).view(np.float64) for side in (0, 1))
    nodes = left[:, None] + (right - left)[:, None] * places
    kept = shares > 0
    return used[np.nonzero(kept)[0]] // bins, nodes[kept], (total[used, None] * shares)[kept]


def _gauss_rule(mean: Floats, second: Floats, third: Floats) -> tuple[Floats, Floats]:
    """Two places and their shares, with these moments; one place if the values hardly differ."""
    variance = second - mean**2
    spread = variance > _NO_SPREAD
    variance = np.where(spread, variance, 1.0)
    lean = (third - 3 * mean * second + 2 * mean**3) / (2 * variance)
    reach = np.sqrt(lean**2 + variance)
    offsets = np.column_stack([lean - reach, lean + reach]) * spread[:, None]
    upper = (reach - lean) / (2 * reach) * spread
    return mean[:, None] + offsets, np.column_stack([1 - upper, upper])
