"""The data as the fits take them: checked, and compressed into cells.

A cell is a weighted row that stands for many units or claims. A large sample becomes a few thousand
cells with the same likelihood. Cells are sorted, so that no fit depends on the order of the input.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from ..arrays import Floats, Ints
from ..errors import DataError, SettingsError
from ..model.histories import Histories
from ..model.sizes import censor

# Squares and ratios of values in this range stay finite.
_SMALLEST, _LARGEST = 1e-30, 1e30
_COMPRESS_FROM = 50_000  # rows
_USUAL_COUNTS = 64  # higher counts are too rare to be worth compressing
# A float's exponent and first nine bits name its bin, which is at most 0.2% wide.
_LOW_BITS = 52 - 9
_NO_SPREAD = 1e-10
# With this many amounts to a unit, sorting each unit on its own is quicker.
_LONG = 50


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


class CountCells(NamedTuple):
    """Each row is a count, an exposure and the units that have them. Sorted by count first."""

    counts: Floats
    exposure: Floats
    weights: Floats

    @classmethod
    def of(cls, counts: Floats, exposure: Floats, weights: Floats) -> "CountCells":
        """The distinct pairs. Units without exposure say nothing, and are left out."""
        order = np.argsort(exposure)
        order = order[((exposure > 0) & (weights > 0))[order]]
        order = order[np.argsort(_sortable(counts)[order], kind="stable")]
        n, t = counts[order], exposure[order]
        firsts = run_starts(n, t)
        return cls(n[firsts], t[firsts], np.add.reduceat(weights[order], firsts))

    @classmethod
    def compressed(cls, counts: Floats, exposure: Floats, weights: Floats) -> "CountCells":
        """Cells with the same likelihood as the distinct pairs, but for a large book far fewer."""
        usual = (counts < _USUAL_COUNTS) & (exposure > 0) & (weights > 0)
        if np.count_nonzero(usual) < _COMPRESS_FROM:
            return cls.of(counts, exposure, weights)
        rows = slice(None) if usual.all() else usual
        n, t, w = gauss_nodes(exposure[rows], weights[rows], counts[rows].astype(np.int64))
        many = cls.of(counts[~usual], exposure[~usual], weights[~usual])
        return cls(*map(np.append, (n.astype(np.float64), t, w), many))

    @property
    def frequency(self) -> float:
        return float((self.weights * self.counts).sum() / (self.weights * self.exposure).sum())

    def in_units_of(self, time: float) -> "CountCells":
        return CountCells(self.counts, self.exposure / time, self.weights)

    def binned(self, width: float) -> "CountCells":
        """Merge close exposures. The more claims, the better the likelihood tells them apart."""
        n, t, w = self
        firsts = run_starts(n, np.floor(np.log(t) * np.sqrt(1 + n) / width))
        weights = np.add.reduceat(w, firsts)
        return CountCells(n[firsts], np.add.reduceat(w * t, firsts) / weights, weights)


class SizeCells(NamedTuple):
    """Each row is an amount and the claims that have it, rising. `exact` is 0 at the limit."""

    amounts: Floats
    exact: Floats
    weights: Floats

    @classmethod
    def of(cls, amounts: Floats, limit: float | None) -> "SizeCells":
        y, exact = censor(np.sort(amounts), limit)
        firsts = run_starts(y)
        return cls(y[firsts], exact[firsts], np.diff(firsts, append=y.size).astype(np.float64))

    @classmethod
    def compressed(cls, amounts: ArrayLike, limit: float | None) -> "SizeCells":
        """Cells with the same likelihood as the distinct amounts, but for many claims far fewer."""
        amounts = checked_amounts(amounts, limit)
        below = amounts if limit is None else amounts[amounts < limit]
        if below.size < _COMPRESS_FROM:
            return cls.of(amounts, limit)
        _, y, weights = gauss_nodes(below, None, None)
        cells = y, np.ones(y.size), weights
        if limit is None or below.size == amounts.size:
            return cls(*cells)
        return cls(*map(np.append, cells, (limit, 0.0, amounts.size - below.size)))

    def quantile(self, levels: Floats | float) -> Floats:
        below = np.cumsum(self.weights)
        return self.amounts[np.searchsorted(below, levels * below[-1])]

    def in_units_of(self, money: float) -> "SizeCells":
        return SizeCells(self.amounts / money, self.exact, self.weights)

    def binned(self, width: float) -> "SizeCells":
        """Merge amounts whose logarithms lie within this width, keeping their total."""
        y, exact, w = self
        firsts = run_starts(exact, np.floor(np.log(y) / width))
        weights = np.add.reduceat(w, firsts)
        return SizeCells(np.add.reduceat(w * y, firsts) / weights, exact[firsts], weights)


def run_starts(*columns: Floats | Ints) -> Ints:
    """The first row of each run of rows that are equal in every column."""
    new = np.zeros(columns[0].size, dtype=np.bool_)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(new)


def _sortable(counts: Floats | Ints) -> np.ndarray:
    """Counts in the narrowest type that holds them, which NumPy sorts in linear time."""
    return counts.astype(np.uint16) if counts.max(initial=0) < 2**16 else counts


# Gauss nodes: millions of values as thousands of weighted nodes, without sorting.
# Each narrow bin becomes the two nodes of its own Gauss rule, which keep its count and first three
# moments. A log-likelihood summed over the nodes equals the sum over the values to rounding.


def gauss_nodes(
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


# Grid weights: long lists of amounts on one shared grid.
# A sum of a smooth function over a unit's amounts is a weighted sum of its values on a grid in
# ln y, with the weights of Lagrange interpolation. Thousands of claims cost no more than the grid.


class Grid(NamedTuple):
    """The step in ln y, and the even number of nodes that each amount is shared between."""

    step: float
    order: int


ROUGH_GRID = Grid(0.2, 2)
# Gives a unit's log-likelihood to about twelve digits.
EXACT_GRID = Grid(0.02, 8)


def grid_weights(
    lists: Sequence[Floats], limit: float, grid: Grid, times: Sequence[Floats] | None = None
) -> tuple[Floats, Floats, Floats]:
    """The nodes, 1 for each but the limit's, and each list's weights. Lists are in rising order.

    `times` say how often each amount occurs; once by default.
    """
    below = [np.log(amounts[: np.searchsorted(amounts, limit)]) / grid.step for amounts in lists]
    ends = np.concatenate([[0.0], *(places[[0, -1]] for places in below if places.size)])
    lowest = int(np.floor(ends.min())) - (grid.order // 2 - 1)
    size = int(np.floor(ends.max())) + grid.order // 2 + 1 - lowest
    weights = np.zeros((len(lists), size + 1))
    each = times or (np.ones(amounts.size) for amounts in lists)
    for row, often, places in zip(weights, each, below, strict=True):
        _share_out(places, often[: places.size], lowest, grid.order, row)
        row[-1] = often[places.size :].sum()
    nodes = np.append(np.exp(grid.step * (lowest + np.arange(size))), limit)
    used = weights.any(axis=0)
    return nodes[used], np.append(np.ones(size), 0.0)[used], weights[:, used]


def _share_out(places: Floats, times: Floats, lowest: int, order: int, row: Floats) -> None:
    """Weights are polynomials in the place within a step, so sum its powers over each step."""
    steps = np.floor(places)
    firsts = np.flatnonzero(np.diff(steps, prepend=-np.inf))
    within, power, moments = places - steps, times.copy(), []
    for _ in range(order):
        moments.append(np.add.reduceat(power, firsts))
        power *= within
    leftmost = steps[firsts].astype(np.int64) - (order // 2 - 1) - lowest
    for j, weights in enumerate(_lagrange(order) @ np.array(moments)):
        row[leftmost + j] += weights


@cache
def _lagrange(order: int) -> Floats:
    """Row j has the coefficients, by rising power, of the polynomial that is 1 at node j only."""
    nodes = np.arange(order) - (order // 2 - 1.0)
    others = [np.delete(nodes, j) for j in range(order)]
    return np.array(
        [np.poly(rest)[::-1] / (at - rest).prod() for at, rest in zip(nodes, others, strict=True)]
    )


@dataclass(frozen=True, eq=False)
class Claimants:
    """The units that have amounts, ordered by falling number of `known` amounts.

    A unit's amounts are in rising order, and begin at `amounts[first]`.
    """

    cells: CountCells
    known: Ints
    first: Ints
    amounts: Floats

    @classmethod
    def of(cls, histories: Histories, time: float, money: float) -> Self:
        """The order depends on the units' contents alone, and so does every sum over them."""
        amounts = _sorted_within_units(histories) / money
        known = histories.known
        units = np.flatnonzero(known)
        known = known[units]
        first = np.cumsum(known) - known
        order = _stable_order(np.add.reduceat(amounts, first))
        order = order[_stable_order(histories.exposure[units[order]] / time)]
        order = order[_stable_order(amounts[(first + known - 1)[order]])]
        for key in (_sortable(histories.counts[units]), _sortable(known.max() - known)):
            order = order[np.argsort(key[order], kind="stable")]
        units, known, first = units[order], known[order], first[order]
        n, t = histories.counts[units].astype(np.float64), histories.exposure[units] / time
        return cls(CountCells(n, t, np.ones(n.size)), known, first, amounts)

    def __len__(self) -> int:
        return self.known.size

    def pick(self, units: Ints | slice) -> Self:
        cells = CountCells(*(column[units] for column in self.cells))
        return type(self)(cells, self.known[units], self.first[units], self.amounts)

    def amounts_of(self, unit: int) -> Floats:
        return self.amounts[self.first[unit] : self.first[unit] + self.known[unit]]

    def samples(self, *sizes: int) -> list[Self]:
        """Weighted systematic samples of about these sizes, which keep the extreme units.

        A stream may be active in a few dozen policies of a million; a plain sample would miss it.
        """
        rarity = self._rarity()
        return [self if len(self) <= 2 * size else self._sample(size, rarity) for size in sizes]

    def _rarity(self) -> Floats:
        """High for a surprising count, a very large amount or a very small one."""
        n, t, _ = self.cells
        rarity = 1 / _ranks(-(xlogy(n, n / t) - n + t))
        rarity += 1 / _ranks(-self.amounts[self.first + self.known - 1])
        return rarity + 1 / _ranks(self.amounts[self.first])

    def _sample(self, size: int, rarity: Floats) -> Self:
        chance = np.minimum(size * (0.7 / len(self) + 0.1 * rarity / np.log(len(self))), 1)
        units = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
        sample = self.pick(units)
        sample.cells.weights[:] = 1 / chance[units]
        return sample


def _sorted_within_units(histories: Histories) -> Floats:
    if histories.amounts.size > _LONG * histories.counts.size:
        amounts = histories.amounts[np.argsort(_sortable(histories.units), kind="stable")]
        for own in np.split(amounts, np.cumsum(histories.known)[:-1]):
            own.sort()
        return amounts
    by_unit = np.argsort(histories.units, kind="stable")
    amounts, units = histories.amounts[by_unit], histories.units[by_unit]
    shared = np.flatnonzero((histories.known > 1)[units])
    by_amount = shared[np.argsort(amounts[shared])]
    amounts[shared] = amounts[by_amount[_order_within(units[by_amount], np.arange(shared.size))]]
    return amounts


def _ranks(values: Floats) -> Floats:
    order = _stable_order(values)
    ranks = np.empty(values.size)
    ranks[order] = np.arange(1, values.size + 1)
    return ranks


def _stable_order(values: Floats) -> Ints:
    """A stable `argsort`, but quicker. NumPy's quick one breaks ties by the kind of processor."""
    order = np.argsort(values)
    values = values[order]
    rises = np.append(False, values[1:] != values[:-1])
    return _order_within(np.cumsum(rises), order)


def _order_within(groups: Ints, places: Ints) -> Ints:
    """`places` sorted by group and then by value, as one key, which is far faster than two.

    The result takes the memory of `groups`.
    """
    bits = places.size.bit_length()
    keys = np.left_shift(groups, bits, out=groups)
    keys |= places
    keys.sort()
    keys &= 2**bits - 1
    return keys
