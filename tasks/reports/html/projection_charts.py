"""Frequency and severity by accident period, developed and projected."""

from collections.abc import Iterator, Sequence

from ....core.projection.results import SURELY_ACTIVE
from ....sql.storage.warehouse import Row
from . import axes
from .chart import Chart, Frame, Mark
from .figures import figure
from .period_charts import calendar

_MANY_PERIODS = 60
_KEYS = {
    "reported": "as reported",
    "developed": "developed to ultimate",
    "projected": "projected",
    "outbreak": "outbreak",
    "left-out": "left out",
}


def projection_charts(periods: Sequence[Row]) -> list[Chart]:
    has_exposure = any(row["exposure"] is not None for row in periods)
    units = {
        "frequency": "claims per year of cover" if has_exposure else "claims in the period",
        "severity": "mean cost of a claim",
    }
    return [
        _chart(measure, unit, [row for row in periods if row[measure] is not None])
        for measure, unit in units.items()
        if any(row[measure] for row in periods)
    ]


def _chart(measure: str, unit: str, periods: Sequence[Row]) -> Chart:
    labels = calendar(periods[0]["period"], periods[-1]["period"])
    values = [value for row in periods for value in (row[measure], _reported(row, measure) or 0)]
    frame = Frame(axes.slots("", labels, most=5, cycle=4), axes.linear(unit, [0, *values]))
    marks = list(_marks(frame, labels, measure, periods))
    styles = {mark.style.split()[0] for mark in marks}
    keys = [(style, meaning) for style, meaning in _KEYS.items() if style in styles]
    return Chart(measure.capitalize(), frame, marks, keys)


def _marks(frame: Frame, labels: list[str], measure: str, periods: Sequence[Row]) -> Iterator[Mark]:
    placed = [(labels.index(row["period"]), row) for row in periods]
    past = [(slot, row) for slot, row in placed if not row["is_future"]]
    if any(abs(row[measure] - (_reported(row, measure) or 0)) > 1e-9 for _, row in past):
        reported = [(slot, _reported(row, measure)) for slot, row in past]
        yield frame.line([(x, y) for x, y in reported if y is not None], "reported")
    yield frame.line([(slot, row[measure]) for slot, row in past], "developed")
    if ahead := [(slot, row[measure]) for slot, row in placed if row["is_future"]]:
        yield frame.line(ahead, "projected")
    size = " small" * (len(periods) > _MANY_PERIODS)
    for slot, row in placed:
        style = _style(row, measure)
        why = f" ({row['left_out']})" if style == "left-out" else ""
        tip = f"{row['period']}: {figure(row[measure])}, {_KEYS[style]}{why}"
        yield frame.dot(slot, row[measure], style + size, tip)


def _reported(row: Row, measure: str) -> float | None:
    """The measure before development."""
    count, cost = row["reported_count"], row["reported_cost"]
    if not count:
        return None
    if measure == "frequency":
        return row["frequency"] * count / row["ultimate_count"]
    return None if cost is None else cost / count


def _style(row: Row, measure: str) -> str:
    if row["is_future"]:
        return "projected"
    if row["left_out"] == "outbreak":
        return "outbreak"
    if measure == "severity":
        return "left-out" if row["left_out"] == "excluded" else "developed"
    if row["left_out"]:
        return "left-out"
    return "outbreak" if (row["p_active"] or 0) > SURELY_ACTIVE else "developed"
