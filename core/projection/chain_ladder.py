"""The chain ladder, with Mack's (1993) standard error."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats
from ..errors import DataError


@dataclass(frozen=True, eq=False)
class ChainLadder:
    """A triangle developed to its last age, with no tail.

    Attributes
    ----------
    factors
        The volume-weighted link factor from each age to the next.
    ultimate
        Each origin's value at the last age.
    reserve
        The total of the ultimates, less the total of the latest values.
    std_error
        Mack's standard error of the reserve. It is NaN if the triangle is too small to show how
        links vary, which takes two origins with the same link.
    """

    factors: Floats
    ultimate: Floats
    reserve: float
    std_error: float


def chain_ladder(triangle: ArrayLike) -> ChainLadder:
    """Develop each origin of a triangle to ultimate.

    Parameters
    ----------
    triangle
        Cumulative counts or amounts, with a row for each origin and a column for each age. Cells
        in the future are NaN. So may early cells be, if records began late: a link uses the
        origins that have both of its ages.

    Returns
    -------
    ChainLadder
        The `factors`, each origin's `ultimate`, the total `reserve` and Mack's `std_error` of it.

    Raises
    ------
    DataError
        If this is not such a triangle, or a link that is needed was never seen.

    Examples
    --------
    >>> nan = float("nan")
    >>> chain_ladder([[100, 150, 165], [120, 180, nan], [140, nan, nan]]).ultimate.round()
    array([165., 198., 231.])
    """
    cells = _checked(triangle)
    known = ~np.isnan(cells)
    age = cells.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    latest = cells[np.arange(len(cells)), age]
    ahead = np.arange(cells.shape[1] - 1) >= age[:, None]

    seen = known[:, :-1] & known[:, 1:]
    before, after = np.where(seen, cells[:, :-1], 0.0), np.where(seen, cells[:, 1:], 0.0)
    base = before.sum(axis=0)
    _refuse_missing_links(ahead.any(axis=0) & (base == 0))
    factors = np.divide(after.sum(axis=0), base, out=np.full(base.size, np.nan), where=base > 0)

    growth = np.cumprod(np.c_[np.ones(len(cells)), np.where(ahead, factors, 1.0)], axis=1)
    ultimate = latest * growth[:, -1]
    # Mack's recursion, for the total of the origins that have yet to pass each link.
    developing = (ahead * latest[:, None] * growth[:, :-1]).sum(axis=0)
    spreads, variance = _link_variances(before, after, factors), 0.0
    for j in np.flatnonzero(ahead.any(axis=0)):
        process_and_estimate = developing[j] + developing[j] ** 2 / base[j]
        variance = variance * factors[j] ** 2 + spreads[j] * process_and_estimate
    return ChainLadder(factors, ultimate, float((ultimate - latest).sum()), float(variance**0.5))


def _link_variances(before: Floats, after: Floats, factors: Floats) -> Floats:
    """Mack's σ² of each link. One that a single origin shows is extrapolated by his rule."""
    variances = np.full(factors.size, np.nan)
    for j, factor in enumerate(factors):
        used = before[:, j] > 0
        earlier = variances[:j][~np.isnan(variances[:j])][-2:]
        if used.sum() > 1:
            squares = (after[used, j] - factor * before[used, j]) ** 2 / before[used, j]
            variances[j] = squares.sum() / (used.sum() - 1)
        elif earlier.size:
            older, newer = earlier[0], earlier[-1]
            variances[j] = min(newer**2 / older, older, newer) if older else 0.0
    return variances


def _checked(triangle: ArrayLike) -> Floats:
    shape = "a row for each origin and a column for each age, with NaN in the future"
    try:
        cells = np.array(triangle, dtype=np.float64)
    except (TypeError, ValueError):
        raise DataError(f"The triangle is not a table of numbers. Give {shape}.") from None
    if cells.ndim != 2 or not cells.size:
        raise DataError(f"The triangle has the shape {cells.shape}. Give {shape}.")
    if (wrong := np.argwhere(np.isinf(cells) | (cells < 0))).size:
        row, column = wrong[0]
        raise DataError(
            f"The triangle has {cells[row, column]:g} in row {row + 1}, column {column + 1}. "
            "Give cumulative values, which are finite and not negative."
        )
    if (empty := np.flatnonzero(np.isnan(cells).all(axis=1))).size:
        raise DataError(f"Row {empty[0] + 1} of the triangle has no value. Leave that origin out.")
    return cells


def _refuse_missing_links(missing: Flags) -> None:
    if missing.any():
        column = missing.argmax() + 1
        raise DataError(
            f"No origin has a value above 0 in column {column} of the triangle and a value in "
            f"column {column + 1}, so that link is unknown. Leave out the origins or the ages "
            "that need it, or use longer periods."
        )
