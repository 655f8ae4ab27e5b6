"""The exhibits of the level: the waterfall to the premium, and the claims by period."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import isfinite

from ....core.model.book import WHOLE_BOOK
from ....core.periods import MONTH, Period
from ....core.pricing.terms import Expenses
from ....core.projection.results import SURELY_ACTIVE
from ....sql.storage.warehouse import Row, Warehouse
from ..exports import Triangle, read_triangles
from ..view import ProjectedLevel, VersionView, WaterfallBar, step_bars
from . import chart
from .chart import Chart, Frame, Mark, by, natural_order
from .wording import figure, fixed

_ACTIVE_EDGES = (0.05, 0.5, 0.95)
_PERIOD_KEYS = (
    ("active-0", "p_active under 0.05"),
    ("active-1", "0.05 to 0.5"),
    ("active-2", "0.5 to 0.95"),
    ("active-3", "0.95 or more"),
)

_MANY_PERIODS = 60
_PROJECTION_KEYS = {
    "reported": "as reported",
    "developed": "developed to ultimate",
    "projected": "projected",
    "outbreak": "outbreak",
    "left-out": "left out",
}


@dataclass(frozen=True)
class Outlook:
    """A segment's level, with the exhibits that lead to it."""

    level: ProjectedLevel
    bars: list[WaterfallBar]
    periods: list[Row]
    triangles: list[Triangle]

    @property
    def unit(self) -> str:
        """What the level measures."""
        has_exposure = any(row["exposure"] is not None for row in self.periods)
        per = "per year of cover" if has_exposure else "per period"
        return f"{'cost' if self.level.in_money else 'claims'} {per}"


def read_outlooks(
    warehouse: Warehouse, view: VersionView, premia: Mapping[str | None, Row]
) -> dict[str, Outlook]:
    """`premia` holds each segment's mean premiums, and the whole book's under None."""
    number, pricing = view.version.version, view.version.settings["pricing"]
    periods = by(warehouse.rows("summaries/projection", version=number), "segment")
    triangles, outlooks = read_triangles(warehouse, number), dict[str, Outlook]()
    for level in sorted(view.levels, key=lambda level: natural_order(level.segment)):
        segment, bars = level.segment, level.bars()
        means = premia.get(None if segment == WHOLE_BOOK else segment)
        if level.has_finite_price and means and means["policies"]:
            bars += _bars_to_mean(level, means, pricing)
        own = [triangle for triangle in triangles if triangle.segment == segment]
        outlooks[segment] = Outlook(level, bars, periods[segment], own)
    return outlooks


def _bars_to_mean(level: ProjectedLevel, means: Row, pricing: Row) -> list[WaterfallBar]:
    """The waterfall from the level on, to the mean premium of the policies in force."""
    mix = "tariff and experience of the policies in force"
    if not level.in_money:
        total = WaterfallBar("mean frequency by policy", means["mean_frequency"])
        return [*step_bars(level.value, {mix: total.value}), total]
    if means["mean_premium"] is None or not isfinite(means["mean_premium"]):
        return []
    loaded, expenses = means["mean_capped_premium"] * (1 + pricing["loading"]), Expenses.of(pricing)
    total = WaterfallBar("mean premium by policy", means["mean_premium"])
    limits = {
        "cap on renewals": pricing["max_premium_change"],
        "minimum premium": expenses.minimum_premium,
    }
    values = {
        mix: means["mean_balanced_premium"],
        "floors and caps": means["mean_capped_premium"],
        "loading": loaded,
        "fixed expense": loaded + expenses.fixed_expense,
        "variable expense": float(expenses.before_minimum(loaded)),
        " and ".join(name for name, is_set in limits.items() if is_set): total.value,
    }
    return [*step_bars(level.value, values), total]


def last_day_priced(applies_from: date) -> date:
    month = Period.containing(applies_from, MONTH).shifted(12)
    return month.start + timedelta(days=applies_from.day - 2)


def period_charts(periods: Sequence[Row]) -> list[Chart]:
    """A chart of counts, and one of frequencies if exposure is known, since a book may grow."""
    if len(periods) < 2:
        return []
    counts = {row["period"]: row["claim_count"] for row in periods}
    charts = [_period_chart("Counts", "claims in the period", periods, counts)]
    if rates := {r["period"]: r["claim_count"] / r["exposure"] for r in periods if r["exposure"]}:
        charts.append(_period_chart("Frequencies", "claims per unit of exposure", periods, rates))
    return charts


def _period_chart(
    title: str, unit: str, periods: Sequence[Row], values: Mapping[str, float]
) -> Chart:
    labels = _calendar(periods[0]["period"], periods[-1]["period"])
    frame = Frame(chart.slots("", labels, cycle=4), chart.linear(unit, [0, *values.values()]))
    bars = [
        frame.bar(
            labels.index(row["period"]), values[row["period"]], _period_style(row), _period_tip(row)
        )
        for row in periods
        if row["period"] in values
    ]
    return Chart(title, frame, bars, () if periods[0]["p_active"] is None else _PERIOD_KEYS)


def _calendar(first: str, last: str) -> list[str]:
    """Every period between the two, so that a missing one shows as a gap."""
    start, end = Period.parse(first), Period.parse(last)
    return [str(start.shifted(n)) for n in range(end.number - start.number + 1)]


def _period_style(row: Row) -> str:
    active = row["p_active"]
    return "unfitted" if active is None else f"active-{bisect_right(_ACTIVE_EDGES, active)}"


def _period_tip(row: Row) -> str:
    parts = [f"{row['period']}: {fixed(row['claim_count'])} claims"]
    if row["exposure"] is not None:
        parts.append(f"exposure {figure(row['exposure'])}")
    if row["p_active"] is not None:
        parts.append(f"p_active {fixed(row['p_active'], 3)}")
    return ", ".join(parts)


def tail_curve_chart(triangle: Triangle) -> Chart:
    """The link factors that a fitted tail rests on, under its curve."""
    links = {age: triangle.links[age] for age in triangle.curve}
    labels, curve = [str(age) for age in links], list(triangle.curve.values())
    frame = Frame(
        chart.slots("age", labels), chart.linear("link factor", [1, *links.values(), *curve])
    )
    dots = [
        frame.dot(slot, factor, "developed", f"age {age} to {age + 1}: {fixed(factor, 4)}")
        for slot, (age, factor) in enumerate(links.items())
    ]
    marks = [frame.guide(1), *dots, frame.line(enumerate(curve), "projected")]
    keys = [("developed", "link factor"), ("projected", "fitted curve")]
    return Chart("The curve that gives the tail", frame, marks, keys)


def projection_charts(periods: Sequence[Row]) -> list[Chart]:
    has_exposure = any(row["exposure"] is not None for row in periods)
    units = {
        "frequency": "claims per year of cover" if has_exposure else "claims in the period",
        "severity": "mean cost of a claim",
    }
    return [
        _projection_chart(measure, unit, [row for row in periods if row[measure] is not None])
        for measure, unit in units.items()
        if any(row[measure] for row in periods)
    ]


def _projection_chart(measure: str, unit: str, periods: Sequence[Row]) -> Chart:
    labels = _calendar(periods[0]["period"], periods[-1]["period"])
    values = [value for row in periods for value in (row[measure], _reported(row, measure) or 0)]
    frame = Frame(chart.slots("", labels, most=5, cycle=4), chart.linear(unit, [0, *values]))
    marks = list(_projection_marks(frame, labels, measure, periods))
    styles = {mark.style.split()[0] for mark in marks}
    keys = [(style, meaning) for style, meaning in _PROJECTION_KEYS.items() if style in styles]
    return Chart(measure.capitalize(), frame, marks, keys)


def _projection_marks(
    frame: Frame, labels: list[str], measure: str, periods: Sequence[Row]
) -> Iterator[Mark]:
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
        style = _projection_style(row, measure)
        why = f" ({row['left_out']})" if style == "left-out" else ""
        tip = f"{row['period']}: {figure(row[measure])}, {_PROJECTION_KEYS[style]}{why}"
        yield frame.dot(slot, row[measure], style + size, tip)


def _reported(row: Row, measure: str) -> float | None:
    """The period's frequency or severity as reported, before development."""
    count, cost = row["reported_count"], row["reported_cost"]
    if not count:
        return None
    if measure == "frequency":
        return row["frequency"] * count / row["ultimate_count"]
    return None if cost is None else cost / count


def _projection_style(row: Row, measure: str) -> str:
    if row["is_future"]:
        return "projected"
    if row["left_out"] == "outbreak":
        return "outbreak"
    if measure == "severity":
        return "left-out" if row["left_out"] == "excluded" else "developed"
    if row["left_out"]:
        return "left-out"
    return "outbreak" if (row["p_active"] or 0) > SURELY_ACTIVE else "developed"
