"""The portfolio's claims, period by period."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

from ....core.periods import Period
from ....sql.storage.warehouse import Row
from . import axes
from .chart import Chart, Frame
from .figures import figure, fixed

_EDGES = (0.05, 0.5, 0.95)
_KEYS = (
    ("active-0", "p_active under 0.05"),
    ("active-1", "0.05 to 0.5"),
    ("active-2", "0.5 to 0.95"),
    ("active-3", "0.95 or more"),
)


def period_charts(periods: Sequence[Row]) -> list[Chart]:
    """Counts, and frequencies too where exposure is known: a growing book has growing counts."""
    if len(periods) < 2:
        return []
    counts = {row["period"]: row["claim_count"] for row in periods}
    charts = [_chart("Counts", "claims in the period", periods, counts)]
    if rates := {r["period"]: r["claim_count"] / r["exposure"] for r in periods if r["exposure"]}:
        charts.append(_chart("Frequencies", "claims per unit of exposure", periods, rates))
    return charts


def _chart(title: str, unit: str, periods: Sequence[Row], values: Mapping[str, float]) -> Chart:
    labels = calendar(periods[0]["period"], periods[-1]["period"])
    frame = Frame(axes.slots("", labels, cycle=4), axes.linear(unit, [0, *values.values()]))
    bars = [
        frame.bar(labels.index(row["period"]), values[row["period"]], _style(row), _tip(row))
        for row in periods
        if row["period"] in values
    ]
    return Chart(title, frame, bars, () if periods[0]["p_active"] is None else _KEYS)


def calendar(first: str, last: str) -> list[str]:
    """Every period between the two, so that a missing one shows as a gap."""
    start, end = Period.parse(first), Period.parse(last)
    return [str(start.shifted(n)) for n in range(end.number - start.number + 1)]


def _style(row: Row) -> str:
    active = row["p_active"]
    return "unfitted" if active is None else f"active-{bisect_right(_EDGES, active)}"


def _tip(row: Row) -> str:
    parts = [f"{row['period']}: {fixed(row['claim_count'])} claims"]
    if row["exposure"] is not None:
        parts.append(f"exposure {figure(row['exposure'])}")
    if row["p_active"] is not None:
        parts.append(f"p_active {fixed(row['p_active'], 3)}")
    return ", ".join(parts)
