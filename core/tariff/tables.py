"""A tariff as tables of relativities: how they rate a risk, and their form as stored rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise, product, zip_longest
from math import isnan, prod
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..settings import FixedLevel, FixedLine
from .factors import BLANK, UNKNOWN, Bands, Categories, Levels, Risks, Values

TariffRow = dict[str, Any]

SIDES = ("", "second_")
_OF_A_LEVEL = ("factor", "category", "low", "high")
_COLUMNS = ("measure", *(side + name for side in SIDES for name in _OF_A_LEVEL), "relativity")
# A table's optional fields, and their stored columns.
_BESIDE = {"fixed": "fixed_relativity", "free": "free_relativity", "errors": "std_error"}


class Observed(NamedTuple):
    """For each line of a table: years of cover, claims, and the claims that the tariff expects.

    For severity they are the claims fitted, their cost in mean claims of their periods, and the
    cost that the tariff expects. Each large claim counts as the mean large claim of its type.
    """

    exposure: Floats
    claims: Floats
    fitted_claims: Floats


@dataclass(frozen=True, eq=False)
class Table:
    """A line for each level of one factor, or for each pair of levels of two."""

    axes: tuple[Levels, ...]
    relativities: Floats  # the last axis runs fastest
    observed: Observed | None = None
    fixed: Floats | None = None  # as the user gave them, with NaN for the other lines
    free: Floats | None = None  # what the lines would be without fixed lines and monotone factors
    errors: Floats | None = None  # the standard error of each line's log, or NaN if it is fixed

    def lines(self, risks: Risks) -> Ints:
        """Each risk's line, or UNKNOWN."""
        lines, *later = (axis.places(risks[axis.factor]) for axis in self.axes)
        for axis, place in zip(self.axes[1:], later, strict=True):
            known = (lines != UNKNOWN) & (place != UNKNOWN)
            lines = np.where(known, lines * len(axis.labels) + place, UNKNOWN)
        return lines

    def relativity(self, lines: Ints) -> Floats:
        """The relativity of each line. A risk without a line is average."""
        return np.append(self.relativities, 1.0)[lines]


def size_of(axes: Sequence[Levels]) -> int:
    return prod(len(axis.labels) for axis in axes)


@dataclass(frozen=True, eq=False)
class Relativities:
    """The tables of one measure. A risk's relativity is `base` times its line in each table.

    A factor's table averages 1, or nearly so if it has fixed lines, so that 1 is neutral for a
    category never seen. `base` makes the product average 1: over exposure for frequency, and over
    claims for the other measures.
    """

    tables: tuple[Table, ...] = ()
    base: float = 1.0

    def of(self, risks: Risks, count: int) -> Floats:
        """The relativity of each of `count` risks."""
        return self.at([table.lines(risks) for table in self.tables], count)

    def at(self, lines: Sequence[Ints], count: int) -> Floats:
        """The relativity of each of `count` risks, given their lines in each table."""
        product = np.full(count, self.base, dtype=np.float64)
        for table, own in zip(self.tables, lines, strict=True):
            product *= table.relativity(own)
        return product


@dataclass(frozen=True, eq=False)
class Tariff:
    frequency: Relativities = field(default_factory=Relativities)
    severity: Relativities = field(default_factory=Relativities)
    # A class's share of claims at fault, over the book's. It acts only in the bonus-malus.
    at_fault: Relativities = field(default_factory=Relativities)

    @property
    def levels(self) -> dict[str, Levels]:
        """The levels of each factor, from its own table of frequency."""
        alone = (table.axes[0] for table in self.frequency.tables if len(table.axes) == 1)
        return {axis.factor: axis for axis in alone}

    def unknown_values(self, factor: str, values: Values) -> list[str]:
        """The values that the factor's table has no line for, in order."""
        is_unknown = self.levels[factor].places(values) == UNKNOWN
        return values.distinct.take(np.unique(values.index[is_unknown])).unique().sort().to_pylist()


# The tariff as stored rows, and back


def tariff_lines(tariff: Tariff) -> list[TariffRow]:
    """The rows to store. Each measure that has tables gives its base, and then their lines."""
    lines, empty = [], dict.fromkeys([*_COLUMNS, *Observed._fields, *_BESIDE.values()])
    for measure, relativities in _measures(tariff):
        own = [{"relativity": relativities.base}]
        own += [line for table in relativities.tables for line in _lines(table)]
        lines += [empty | {"measure": measure} | line for line in own]
    return [{"line": number} | line for number, line in enumerate(lines, 1)]


def lines_of_risk(tariff: Tariff, risks: Risks, row: int) -> Iterator[TariffRow]:
    """The lines that multiply to one risk's relativities, with its own `values` of the factors."""
    for measure, relativities in _measures(tariff):
        base = relativities.base
        yield {
            "measure": measure,
            "factors": [],
            "values": [],
            "categories": [],
            "relativity": base,
        }
        for table in relativities.tables:
            own = [(axis, risks[axis.factor]) for axis in table.axes]
            places = [(axis, axis.places(values)[row]) for axis, values in own]
            yield {
                "measure": measure,
                "factors": [axis.factor for axis in table.axes],
                "values": [values.distinct[values.index[row]].as_py() for _, values in own],
                "categories": [None if at == UNKNOWN else axis.labels[at] for axis, at in places],
                "relativity": float(table.relativity(table.lines(risks))[row]),
            }


def tariff_from(lines: Iterable[Mapping[str, Any]]) -> Tariff:
    """The tariff that the rows of `tariff_lines` describe, given in their order."""
    bases, tables = {}, {measure: [] for measure in vars(Tariff())}
    for (measure, *factors), group in groupby(
        lines, lambda line: (line["measure"], line["factor"], line["second_factor"])
    ):
        own = list(group)
        relativities = np.array([line["relativity"] for line in own])
        if factors[0] is None:
            bases[measure] = float(relativities[0])
        else:
            axes = tuple(_levels(own, side) for side in SIDES if own[0][f"{side}factor"])
            beside = {name: _figures(own, column) for name, column in _BESIDE.items()}
            tables[measure].append(Table(axes, relativities, _observed(own), **beside))
    return Tariff(*(Relativities(tuple(own), bases.get(name, 1.0)) for name, own in tables.items()))


def fixed_rows(lines: Iterable[FixedLine]) -> Iterator[TariffRow]:
    """The rows to store of the user's file."""
    for line in lines:
        row: TariffRow = dict.fromkeys(_COLUMNS)
        row |= {"line": line.line, "measure": line.measure, "relativity": line.relativity}
        for side, level in zip(SIDES, line.levels, strict=False):
            row |= {side + name: value for name, value in level._asdict().items()}
        yield row


def fixed_lines_from(rows: Iterable[Mapping[str, Any]]) -> Iterator[FixedLine]:
    for row in rows:
        sides = (FixedLevel(*(row[side + name] for name in _OF_A_LEVEL)) for side in SIDES)
        levels = tuple(level for level in sides if level.factor)
        yield FixedLine(row["line"], row["measure"], levels, row["relativity"])


def _figures(lines: Sequence[Mapping[str, Any]], column: str) -> Floats | None:
    figures = np.array([line.get(column) for line in lines], np.float64)
    return None if np.isnan(figures).all() else figures


def _observed(lines: Sequence[Mapping[str, Any]]) -> Observed | None:
    if lines[0]["exposure"] is None:
        return None
    return Observed(*(np.array([line[name] for line in lines]) for name in Observed._fields))


def _measures(tariff: Tariff) -> list[tuple[str, Relativities]]:
    return [(measure, own) for measure, own in vars(tariff).items() if own.tables]


def _lines(table: Table) -> Iterator[TariffRow]:
    figures = {"relativity": table.relativities} | (
        table.observed._asdict() if table.observed else {}
    )
    figures |= {c: own for n, c in _BESIDE.items() if (own := getattr(table, n)) is not None}
    sides = [_described(axis, side) for axis, side in zip(table.axes, SIDES, strict=False)]
    for at, levels in enumerate(product(*sides)):
        line = {name: value for level in levels for name, value in level.items()}
        yield line | {name: float(own[at]) for name, own in figures.items() if not isnan(own[at])}


def _described(axis: Levels, side: str) -> list[TariffRow]:
    """The stored columns of each level. Only bands and codes have limits; a code's are equal."""
    limits = []
    if isinstance(axis, Bands):
        limits = [*pairwise([axis.low, *axis.edges, axis.high]), *((c, c) for c in axis.codes)]
    return [
        {f"{side}factor": axis.factor, f"{side}category": label}
        | {f"{side}low": low, f"{side}high": high}
        for label, (low, high) in zip_longest(axis.labels, limits, fillvalue=(None, None))
    ]


def _levels(lines: Sequence[Mapping[str, Any]], side: str) -> Levels:
    limits = {line[f"{side}category"]: (line[f"{side}low"], line[f"{side}high"]) for line in lines}
    factor, numeric = lines[0][f"{side}factor"], [e for e in limits.values() if e[0] is not None]
    if not numeric:
        return Categories(factor, tuple(limits))
    lows, highs = zip(*((low, high) for low, high in numeric if low < high), strict=True)
    codes = tuple(low for low, high in numeric if low == high)
    return Bands(factor, lows[1:], BLANK in limits, codes, lows[0], highs[-1])
