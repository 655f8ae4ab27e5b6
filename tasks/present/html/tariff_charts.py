"""The exhibits of the tariff: each table beside its experience, and the deciles of premium."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import ceil, isfinite
from operator import itemgetter

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.tariff.factors import Bands, Levels
from ....core.tariff.tables import Observed, Table, Tariff, tariff_lines
from ....sql.storage.warehouse import Row
from . import chart
from .chart import Chart, Frame, Mark, natural_order
from .wording import figure, fixed, percent, tick

_MOST_POINTS, _MOST_CELLS = 32, 12
_ENDS = 15  # the lines shown from each end of a long table
_Z = 1.96
_LABEL_ROOM, _LONGEST_LABEL = 44, 18  # characters
_MOST_BANDS_LABELLED = 12
_MOST_HEADROOM = 1.5  # times the highest relativity; an interval that reaches further is cut
_EXPOSURE_HEIGHT = 0.3  # of the frame, for the highest bar
_FEW_CLAIMS = 5  # the interval of a line with fewer may run off the chart
_WORDS = {
    "frequency": ("Observed and fitted frequency", "claims per year of cover", "exposure"),
    "severity": ("Observed and fitted severity", "capped, relative to the mean claim", "claims"),
}


@dataclass(frozen=True)
class Cell:
    relativity: float
    counts: str = ""
    tip: str = ""


@dataclass(frozen=True)
class Grid:
    """A pair's table. A cell without exposure is None."""

    columns: list[str]
    rows: list[tuple[str, list[Cell | None]]]
    is_cut: bool


@dataclass(frozen=True)
class _Point:
    lines: Ints  # one category, or neighbouring bands
    label: str
    name: str
    on_curve: bool


def tariff_tables(tariff: Tariff) -> list[Row]:
    """Each table of prices with its measure and factors, and for one factor the lines to list."""
    lines = (x for x in tariff_lines(tariff) if x["factor"] and x["measure"] != "at_fault")
    tables = [t for t in (*tariff.frequency.tables, *tariff.severity.tables) if t.relativities.size]
    groups = groupby(lines, itemgetter("measure", "factor", "second_factor"))
    return [
        {"measure": measure, "factors": list(filter(None, factors)), "table": table}
        | {"given": 0 if table.fixed is None else int(np.isfinite(table.fixed).sum())}
        | ({} if factors[1] else _listed_lines(list(own)))
        for table, ((measure, *factors), own) in zip(tables, groups, strict=True)
    ]


def _listed_lines(lines: list[Row]) -> Row:
    """A long table is cut to bands at even steps, or to its lowest and highest categories."""
    is_curve, shown = lines[0]["low"] is not None, lines
    if len(lines) > 2 * _ENDS:
        ranked = sorted(lines, key=itemgetter("relativity"))
        bands = sum(line["low"] != line["high"] for line in lines)  # before any code or blank
        steps = np.union1d(np.linspace(0, bands - 1, 2 * _ENDS).round(), range(bands, len(lines)))
        shown = [lines[int(at)] for at in steps] if is_curve else ranked[:_ENDS] + ranked[-_ENDS:]
    given = [line for line in lines if line["fixed_relativity"]]
    if adds_fixed := shown is not lines and 0 < len(given) <= 2 * _ENDS:
        shown = shown + [line for line in given if line not in shown]
        shown.sort(key=itemgetter("line" if is_curve else "relativity"))
    return {
        "adds_fixed": adds_fixed,
        "lines": shown,
        "count": len(lines),
        "is_curve": is_curve,
        "in_order": is_curve or shown is not lines,
    }


def factor_charts(table: Table, measure: str) -> list[Chart]:
    """Versions that stored no experience have only their relativities."""
    if not table.relativities.size:
        return []
    charts = [_relativities(table)]
    if table.observed and table.observed.claims.any():
        charts.insert(0, _experience(table, table.observed, measure))
    return charts


def pair_grid(table: Table) -> Grid:
    """A large table is cut to the rows and columns with the most exposure."""
    first, second = table.axes
    shape = len(first.labels), len(second.labels)
    exposure = table.observed.exposure if table.observed else np.ones(table.relativities.size)
    rows, columns = (
        _largest(levels, exposure.reshape(shape).sum(1 - side), _MOST_CELLS)
        for side, levels in enumerate(table.axes)
    )

    def cell(line: int) -> Cell | None:
        if not table.observed:
            return Cell(table.relativities[line])
        years, claims, fitted = (each[line] for each in table.observed)
        low, high = (figure(end / (years or 1), 3) for end in count_interval(claims))
        tip = f"{fixed(years)} years; 95% interval of the observed frequency {low} to {high}"
        if table.errors is not None and isfinite(error := table.errors[line]):
            tip += f"; standard error of the relativity {percent(error)}"
        counts = f"{fixed(claims)} / {fixed(fitted)}"
        return Cell(table.relativities[line], counts, tip) if years else None

    return Grid(
        [second.labels[at] for at in columns],
        [(first.labels[row], [cell(row * shape[1] + at) for at in columns]) for row in rows],
        max(shape) > _MOST_CELLS,
    )


def count_interval(claims: Floats) -> tuple[Floats, Floats]:
    """Byar's 95% interval of a Poisson mean, which is very near the exact one."""
    return _gamma_quantile(claims, -_Z), _gamma_quantile(claims + 1, _Z)


def _gamma_quantile(shape: Floats, z: float) -> Floats:
    """By Wilson and Hilferty, since SciPy takes longer to import than the report to write."""
    positive = np.maximum(shape, 1e-9)
    return shape * np.maximum(1 - 1 / (9 * positive) + z / (3 * np.sqrt(positive)), 0) ** 3


def _experience(table: Table, observed: Observed, measure: str) -> Chart:
    title, unit, volume = _WORDS[measure]
    points = [p for p in _points(table, _MOST_POINTS) if observed.exposure[p.lines].any()]
    exposure, actual, fitted = (np.array([x[p.lines].sum() for p in points]) for x in observed)
    claims = actual if measure == "frequency" else exposure
    ends = count_interval(claims)
    if measure == "severity":  # the mean of n exponential amounts, whose spread is their mean
        n = np.maximum(claims, 1)
        ends = [actual * n / _gamma_quantile(n, z) for z in (_Z, -_Z)]
    seen, expected, low, high = (each / exposure for each in (actual, fitted, *ends))
    firm = claims >= min(_FEW_CLAIMS, claims.max())
    frame = Frame(_slots(points), chart.linear(unit, [0, *expected, *high[firm]]))
    heights = exposure / exposure.max() * _EXPOSURE_HEIGHT * frame.y.high
    marks = [
        frame.bar(slot, heights[slot], "exposure", f"{p.name}: {volume} {fixed(exposure[slot])}")
        for slot, p in enumerate(points)
    ]
    marks += [
        frame.whisker(slot, low[slot], high[slot], "interval")
        for slot in np.flatnonzero(low < frame.y.high).tolist()
    ]
    marks += _curve(frame, points, expected, "fitted")
    for slot, point in enumerate(points):
        interval = f"{figure(low[slot], 3)} to {figure(high[slot], 3)}"
        tip = f"{point.name}: {figure(seen[slot], 3)} ({interval}), fitted "
        marks.append(frame.dot(slot, seen[slot], "observed", tip + figure(expected[slot], 3)))
    keys = [("observed", "observed, with 95% interval"), ("fitted", "fitted"), ("exposure", volume)]
    return Chart(title, frame, marks, keys)


def _relativities(table: Table) -> Chart:
    is_curve = isinstance(table.axes[0], Bands)
    points = _points(table, table.relativities.size if is_curve else _MOST_POINTS)
    values = np.array([table.relativities[point.lines[0]] for point in points])
    free = [] if table.free is None else table.free[[p.lines[0] for p in points]].tolist()
    errors = 0 * values if table.errors is None else table.errors[[p.lines[0] for p in points]]
    low, high = (values * np.exp(z * np.nan_to_num(errors)) for z in (-_Z, _Z))
    ends = [*low, *np.minimum(high, _MOST_HEADROOM * values.max())]
    frame = Frame(
        _slots(points), chart.linear("with the other factors held equal", [1, *ends, *free])
    )
    along = [(slot, low[slot], high[slot]) for slot, p in enumerate(points) if p.on_curve]
    marks = [frame.band(along, "interval")] if table.errors is not None else []
    marks += [
        frame.whisker(slot, low[slot], high[slot], "interval")
        for slot, point in enumerate(points)
        if errors[slot] > 0 and not point.on_curve
    ]
    marks += [frame.guide(1), *_curve(frame, points, values, "fitted")]
    marks += [
        frame.dot(slot, own, "observed", f"{points[slot].name}: unrestricted {figure(own, 3)}")
        for slot, own in enumerate(free)
        if isfinite(own)
    ]
    keys = [("fitted", "restricted"), ("observed", "unrestricted")] if free else []
    title = "Relativity" if table.errors is None else "Relativity, with 95% interval"
    return Chart(title, frame, marks, keys)


def _curve(frame: Frame, points: list[_Point], values: Floats, style: str) -> list[Mark]:
    """A line through bands, and a dot for each category, code or blank."""
    along = [(slot, values[slot]) for slot, point in enumerate(points) if point.on_curve]
    return [frame.line(along, style)] + [
        frame.dot(slot, values[slot], style, f"{point.name}: {figure(values[slot], 3)}")
        for slot, point in enumerate(points)
        if not point.on_curve or len(along) == 1
    ]


def _points(table: Table, most: int) -> list[_Point]:
    [levels], labels = table.axes, table.axes[0].labels
    if not isinstance(levels, Bands):
        weights = table.observed.exposure if table.observed else np.abs(table.relativities - 1.0)
        shown = _largest(levels, weights, most)
        return [_Point(np.array([at]), labels[at], labels[at], False) for at in shown]
    step = ceil(levels.count / most)
    wider = replace(levels, edges=levels.edges[step - 1 :: step])
    points = [
        _Point(np.arange(levels.count)[at * step :][:step], _band_label(*ends), name, True)
        for at, (ends, name) in enumerate(zip(wider.limits, wider.labels, strict=False))
    ]
    apart = range(levels.count, len(labels))  # codes and blanks
    return points + [_Point(np.array([at]), labels[at], labels[at], False) for at in apart]


def _band_label(low: float | None, high: float | None) -> str:
    return tick(low) if low is not None else "any" if high is None else f"<{tick(high)}"


def _largest(levels: Levels, weights: np.ndarray, most: int) -> list[int]:
    """The places of the levels that weigh most, in the order in which they are read."""
    kept = sorted(np.argsort(-weights, kind="stable")[:most].tolist())
    if isinstance(levels, Bands):
        return kept
    labels = levels.labels
    return sorted(kept, key=lambda at: natural_order(labels[at]))


def _slots(points: list[_Point]) -> chart.Axis:
    """Every category has its label. Only a long curve's are thinned, since it runs in order."""
    labels = [
        label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
        for label in (point.label for point in points)
    ]
    side_by_side = _LABEL_ROOM // (max(map(len, labels)) + 1)
    if sum(point.on_curve for point in points) > _MOST_BANDS_LABELLED:
        return chart.slots("", labels, most=side_by_side)
    return replace(chart.slots("", labels, most=len(labels)), upright=len(labels) > side_by_side)


def decile_chart(deciles: Sequence[Row]) -> Chart:
    ends = [row[end] for row in deciles for end in ("low", "high")]
    x = chart.slots("decile, the cheapest first", [str(row["decile"]) for row in deciles], most=10)
    frame = Frame(x, chart.linear("claims, with 95% interval", [1, *ends]))
    marks = [frame.guide(1)]
    for slot, row in enumerate(deciles):
        tip = f"{fixed(row['actual'])} claims, and {fixed(row['expected'], 1)} expected"
        marks.append(frame.whisker(slot, row["low"], row["high"], "interval"))
        marks.append(frame.dot(slot, row["ratio"], "fitted", tip))
    return Chart("Actual over expected", frame, marks)
