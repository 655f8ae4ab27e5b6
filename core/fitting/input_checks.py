"""Refuses input that no fit can use."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import DataError, SettingsError

# Squares and ratios of values in this range stay finite.
_SMALLEST, _LARGEST = 1e-30, 1e30


def checked_counts(
    counts: ArrayLike, exposure: ArrayLike | None, weights: ArrayLike | None = None
) -> tuple[Floats, Floats, Floats]:
    """Counts, exposures and weights as arrays of one length; the last two default to 1."""
    n = _values(counts, "claim count")
    t, w = _beside(n, exposure, "exposure"), _beside(n, weights, "weight")
    if (n != np.floor(n)).any():
        raise DataError(f"A claim count is {n[n != np.floor(n)][0]:g}. Counts are whole numbers.")
    if not ((t > 0) & (w > 0)).any():
        raise DataError("There is no exposure, so no claim frequency can be fitted.")
    claimed = (n > 0) & (w > 0)
    if not claimed.any():
        raise DataError("There are no claims at all, so no claim frequency can be fitted.")
    if (claimed & (t == 0)).any():
        raise DataError("A unit has claims but no exposure. Give it its cover, or leave it out.")
    return n, t, w


def checked_amounts(amounts: ArrayLike, limit: float | None) -> Floats:
    y = _values(amounts, "amount")
    if limit is not None and not limit >= _SMALLEST:
        raise SettingsError(f"The limit is {limit:g}. It must be above 0.")
    if y.size == 0:
        raise DataError("There are no amounts, so no claim size can be fitted.")
    if y.min() == 0:
        raise DataError("An amount is 0. Leave nil claims out of the fit.")
    return y


def check_streams(streams: int) -> None:
    if streams not in (1, 2):
        raise SettingsError(f"A fit has 1 or 2 streams, not {streams!r}.")


def _beside(counts: Floats, values: ArrayLike | None, name: str) -> Floats:
    if values is None:
        return np.ones(counts.size)
    array = _values(np.full(counts.size, values) if np.ndim(values) == 0 else values, name)
    if array.size != counts.size:
        raise DataError(f"There are {counts.size} claim counts but {array.size} {name}s.")
    return array


def _values(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"Every {name} must be a number: {error}.") from error
    if array.ndim != 1:
        raise DataError(f"The {name}s must be a flat list, not of shape {array.shape}.")
    if array.size == 0 or (array.min() >= _SMALLEST and array.max() <= _LARGEST):
        return array
    for wrong, rule in (
        (~np.isfinite(array), "finite"),
        (array < 0, "free of negative values"),
        ((array > _LARGEST) | ((array > 0) & (array < _SMALLEST)), "between 1e-30 and 1e30"),
    ):
        if wrong.any():
            place = int(wrong.argmax())
            raise DataError(
                f"The {name} at index {place} is {array[place]:g}; {name}s must be {rule}."
            )
    return array
