"""The charts of the fits: observed beside fitted, and each parameter over the versions."""

from collections.abc import Sequence
from dataclasses import replace
from math import exp, isfinite, isinf, log

from ....sql.storage.warehouse import Row
from . import chart
from .chart import Chart, Frame, Mark
from .wording import PARAMETERS, ZERO_LIMIT, change, figure, fixed, limit_of, probability, tick

_MANY_POINTS = 60
_FITS = (("fitted_one_stream", "one-stream"), ("fitted", "two-streams"))
_KEYS = (("observed", "observed"), ("two-streams", "two streams"), ("one-stream", "one stream"))

_Z = 1.959964
_PROBABILITIES = ("p", "nu")
_TRENDS = ("frequency_trend", "severity_trend")
_REACH = 100  # an interval is cut off this many times beyond the estimates
_WIDE = 50  # a range of this ratio reads better on a log scale


def cell_label(cell: Row) -> str:
    low, high = fixed(cell["low"]), fixed(cell["high"])
    return f"{low}+" if isinf(cell["high"]) else low if low == high else f"{low}–{high}"


def policy_count_chart(cells: Sequence[Row]) -> Chart:
    labels = [cell_label(cell) for cell in cells]
    most = 10 if max(map(len, labels)) <= 3 else 6
    heights = [cell[name] for cell in cells for name in ("observed", "fitted")]
    frame = Frame(
        chart.slots("claims in the policy's whole history", labels, most),
        chart.logarithmic("policies (log scale)", heights),
    )
    return Chart("Policies by their number of claims", frame, _count_marks(frame, cells), _KEYS)


def period_count_chart(cells: Sequence[Row]) -> Chart:
    heights = [cell[name] for cell in cells for name in ("observed", "fitted", "fitted_one_stream")]
    frame = Frame(
        chart.slots("claims in the period (cells of unequal width)", [*map(cell_label, cells)], 4),
        chart.linear("periods", [0, *heights]),
    )
    return Chart("Periods by their number of claims", frame, _count_marks(frame, cells), _KEYS)


def tail_chart(points: Sequence[Row]) -> Chart:
    points = _without_smallest(points)
    frame = Frame(
        chart.logarithmic("amount (log scale)", [point["low"] for point in points]),
        chart.logarithmic(
            "share of claims at least this large (log scale)", [p["observed"] for p in points]
        ),
    )
    curves = [frame.line([(p["low"], p[fit]) for p in points], style) for fit, style in _FITS]
    dots = [frame.dot(point["low"], point["observed"], "observed small") for point in points]
    return Chart("The tail", frame, [*curves, *dots], _KEYS)


def quantile_chart(points: Sequence[Row]) -> Chart:
    """Both axes span the same amounts, so that a perfect fit is the diagonal."""
    points = _without_smallest(points)
    amounts = [point[name] for point in points for name in ("observed", "fitted")]
    frame = Frame(
        chart.logarithmic("fitted quantile (log scale)", amounts),
        chart.logarithmic("observed quantile (log scale)", amounts),
    )
    diagonal = frame.line([(frame.x.low, frame.y.low), (frame.x.high, frame.y.high)], "guide")
    dots = [
        frame.dot(point[fit], point["observed"], f"{style} small")
        for fit, style in _FITS
        for point in points
    ]
    return Chart("Q-Q plot", frame, [diagonal, *dots], (*_KEYS[1:], ("guide", "perfect fit")))


def _without_smallest(points: Sequence[Row]) -> Sequence[Row]:
    """In a large book the smallest claim is a few cents, and would take half a log axis."""
    return points[1:] if len(points) > _MANY_POINTS else points


def _count_marks(frame: Frame, cells: Sequence[Row]) -> list[Mark]:
    marks = []
    for fit, style in _FITS:
        points = [(cell["point"], cell[fit]) for cell in cells]
        marks += [frame.line(points, style), *(frame.dot(*p, f"{style} small") for p in points)]
    for cell in cells:
        tip = f"{cell_label(cell)}: {fixed(cell['observed'])}, fitted {fixed(cell['fitted'], 1)}"
        marks.append(frame.dot(cell["point"], cell["observed"], "observed ring", tip))
    return marks


def interval(row: Row) -> tuple[float, float] | None:
    """A parameter's 95% interval, on its log or log-odds scale, so that it stays in range."""
    value, error = row["estimate"], row["std_error"]
    if not error or not isfinite(value + error) or limit_of(row):
        return None
    if row["parameter"] in _TRENDS:
        factor = exp(min(_Z * error / (1 + value), 100))
        return (1 + value) / factor - 1, (1 + value) * factor - 1
    if value <= 0:
        return None
    if row["parameter"] not in _PROBABILITIES:
        factor = exp(min(_Z * error / value, 100))
        return value / factor, value * factor
    if value >= 1:
        return None
    centre, reach = log(value / (1 - value)), min(_Z * error / (value * (1 - value)), 100)
    return 1 / (1 + exp(reach - centre)), 1 / (1 + exp(-reach - centre))


def estimate_of(row: Row) -> str:
    return limit_of(row) or _shown(row, row["estimate"])


def interval_of(row: Row) -> str:
    ends = interval(row)
    return " to ".join(_shown(row, end) for end in ends) if ends else "none"


def parameter_charts(history: Sequence[Row], fit: str, version: int) -> list[Chart]:
    """A chart for each of the fit's parameters in this version, if an earlier one has the fit."""
    rows = [row for row in history if row["fit"] == fit]
    if len({row["version"] for row in rows}) < 2:
        return []
    current = {row["parameter"] for row in rows if row["version"] == version}
    return [
        _parameter_chart(
            name, [row for row in rows if row["parameter"] == name], rows[0]["version"]
        )
        for name in PARAMETERS
        if name in current
    ]


def _parameter_chart(name: str, rows: Sequence[Row], first: int) -> Chart:
    labels = [str(number) for number in range(first, rows[-1]["version"] + 1)]
    frame = Frame(chart.slots("version", labels), _parameter_axis(rows))
    marks = [mark for row in rows for mark in _parameter_marks(frame, row["version"] - first, row)]
    limits = sorted({limit for row in rows if (limit := limit_of(row))})
    return Chart(PARAMETERS[name][0], frame, marks, [("boundary", limit) for limit in limits])


def _parameter_axis(rows: Sequence[Row]) -> chart.Axis:
    estimates = [row["estimate"] for row in rows if not limit_of(row)]
    if not estimates:
        return chart.Axis(
            "", 0, 1, [(0, "0"), (1, "1" if rows[0]["parameter"] in _PROBABILITIES else "∞")]
        )
    if rows[0]["parameter"] in _TRENDS:
        axis = chart.linear("", [0, *estimates, *(end for r in rows for end in interval(r) or ())])
        return replace(axis, ticks=[(at, f"{tick(100 * at)}%") for at, _ in axis.ticks])
    least, most = min(estimates) / _REACH, max(estimates) * _REACH
    ends = [min(max(end, least), most) for row in rows for end in interval(row) or ()]
    values = [*estimates, *ends]
    if min(values) > 0 and max(values) > _WIDE * min(values):
        return chart.logarithmic("log scale", values)
    return chart.linear("", values)


def _parameter_marks(frame: Frame, slot: int, row: Row) -> list[Mark]:
    style = "published" if row["status"] == "published" else "unpublished"
    tip = (
        f"Version {row['version']} ({row['status']}): {estimate_of(row)}, "
        f"interval {interval_of(row)}"
    )
    if limit := limit_of(row):
        edge = frame.y.low if limit == ZERO_LIMIT else frame.y.high
        return [frame.dot(slot, edge, "boundary", tip)]
    if ends := interval(row):
        return [frame.whisker(slot, *ends, style), frame.dot(slot, row["estimate"], style, tip)]
    return [frame.dot(slot, row["estimate"], f"{style} no-interval", tip)]


def _shown(row: Row, value: float) -> str:
    if row["parameter"] in _TRENDS:
        return change(value)
    return probability(value) if row["parameter"] in _PROBABILITIES else figure(value)
