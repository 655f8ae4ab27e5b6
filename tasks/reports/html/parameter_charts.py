"""Each parameter over the versions, with its interval."""

from collections.abc import Sequence
from dataclasses import replace
from math import exp, isfinite, log

from ....sql.storage.warehouse import Row
from . import axes
from .chart import Chart, Frame, Mark
from .figures import change, figure, probability, tick
from .names import PARAMETERS, ZERO_LIMIT, limit_of

_Z = 1.959964
_PROBABILITIES = ("p", "nu")
_TRENDS = ("frequency_trend", "severity_trend")
_REACH = 100  # an interval is cut off this many times beyond the estimates
_WIDE = 50  # a range of this ratio reads better on a log scale


def interval(row: Row) -> tuple[float, float] | None:
    """At 95%, on the scale it was fitted on (log, or log-odds), so that it stays in range."""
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
    """Those of the fit's parameters that this version has; none while it stands alone."""
    rows = [row for row in history if row["fit"] == fit]
    if len({row["version"] for row in rows}) < 2:
        return []
    current = {row["parameter"] for row in rows if row["version"] == version}
    return [
        _chart(name, [row for row in rows if row["parameter"] == name], rows[0]["version"])
        for name in PARAMETERS
        if name in current
    ]


def _chart(name: str, rows: Sequence[Row], first: int) -> Chart:
    labels = [str(number) for number in range(first, rows[-1]["version"] + 1)]
    frame = Frame(axes.slots("version", labels), _axis(rows))
    marks = [mark for row in rows for mark in _marks(frame, row["version"] - first, row)]
    limits = sorted({limit for row in rows if (limit := limit_of(row))})
    return Chart(PARAMETERS[name][0], frame, marks, [("boundary", limit) for limit in limits])


def _axis(rows: Sequence[Row]) -> axes.Axis:
    estimates = [row["estimate"] for row in rows if not limit_of(row)]
    if not estimates:
        return axes.Axis(
            "", 0, 1, [(0, "0"), (1, "1" if rows[0]["parameter"] in _PROBABILITIES else "∞")]
        )
    if rows[0]["parameter"] in _TRENDS:
        axis = axes.linear("", [0, *estimates, *(end for r in rows for end in interval(r) or ())])
        return replace(axis, ticks=[(at, f"{tick(100 * at)}%") for at, _ in axis.ticks])
    least, most = min(estimates) / _REACH, max(estimates) * _REACH
    ends = [min(max(end, least), most) for row in rows for end in interval(row) or ()]
    values = [*estimates, *ends]
    if min(values) > 0 and max(values) > _WIDE * min(values):
        return axes.logarithmic("log scale", values)
    return axes.linear("", values)


def _marks(frame: Frame, slot: int, row: Row) -> list[Mark]:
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
