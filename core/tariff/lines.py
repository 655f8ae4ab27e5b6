"""A tariff as rows, as it is stored and exported, and back."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise, product, zip_longest
from typing import Any

import numpy as np

from .factors import BLANK, UNKNOWN, Bands, Categories, Levels, Risks
from .tables import Observed, Relativities, Table, Tariff

Line = dict[str, Any]

_SIDES = ("", "second_")
_OF_A_LEVEL = ("factor", "category", "low", "high")
_EMPTY = dict.fromkeys(
    ["measure", *(side + name for side in _SIDES for name in _OF_A_LEVEL), "relativity"]
) | dict.fromkeys(Observed._fields)


def tariff_lines(tariff: Tariff) -> list[Line]:
    """For each measure that has tables: its base, which has no factor, and then each table."""
    lines = []
    for measure, relativities in _measures(tariff):
        own = [{"relativity": relativities.base}]
        own += [line for table in relativities.tables for line in _lines(table)]
        lines += [_EMPTY | {"measure": measure} | line for line in own]
    return [{"line": number} | line for number, line in enumerate(lines, 1)]


def lines_of_risk(tariff: Tariff, risks: Risks, row: int) -> Iterator[Line]:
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
    """From the rows of `tariff_lines`, in their order."""
    bases, tables = {}, {"frequency": [], "severity": []}
    for (measure, *factors), group in groupby(
        lines, lambda line: (line["measure"], line["factor"], line["second_factor"])
    ):
        own = list(group)
        relativities = np.array([line["relativity"] for line in own])
        if factors[0] is None:
            bases[measure] = float(relativities[0])
        else:
            axes = tuple(_levels(own, side) for side in _SIDES if own[0][f"{side}factor"])
            tables[measure].append(Table(axes, relativities, _observed(own)))
    return Tariff(*(Relativities(tuple(own), bases.get(name, 1.0)) for name, own in tables.items()))


def _observed(lines: Sequence[Mapping[str, Any]]) -> Observed | None:
    if lines[0]["exposure"] is None:
        return None
    return Observed(*(np.array([line[name] for line in lines]) for name in Observed._fields))


def _measures(tariff: Tariff) -> list[tuple[str, Relativities]]:
    both = (("frequency", tariff.frequency), ("severity", tariff.severity))
    return [(measure, relativities) for measure, relativities in both if relativities.tables]


def _lines(table: Table) -> Iterator[Line]:
    figures = {"relativity": table.relativities} | (
        table.observed._asdict() if table.observed else {}
    )
    sides = [_described(axis, side) for axis, side in zip(table.axes, _SIDES, strict=False)]
    for at, levels in enumerate(product(*sides)):
        line = {name: value for level in levels for name, value in level.items()}
        yield line | {name: float(values[at]) for name, values in figures.items()}


def _described(axis: Levels, side: str) -> list[Line]:
    """Only bands and codes have limits. A code's two limits are equal."""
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
