"""The charts of the level: claims by period, their projection, and the waterfall to the premium."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import isfinite
from typing import TYPE_CHECKING

from ....core.model.book import WHOLE_BOOK
from ....core.periods import MONTH, Period
from ....core.projection.results import SURELY_ACTIVE
from ....sql.ledger import versions
from ....sql.ledger.versions import StoredVersion
from ....sql.storage.warehouse import Row, Warehouse
from ..exports import Triangle, read_triangles
from ..view import OF_AMOUNTS, TO_NEWCOMER, past_average
from . import chart
from .chart import Chart, Frame, Mark, by, naturally
from .wording import figure, fixed

if TYPE_CHECKING:
    from ....core.pricing.terms import Terms

_EDGES = (0.05, 0.5, 0.95)
_PERIOD_KEYS = (
    ("active-0", "p_active under 0.05"),
    ("active-1", "0.05 to 0.5"),
    ("active-2", "0.5 to 0.95"),
    ("active-3", "0.95 or more"),
)

_MANY_PERIODS = 60
_KEYS = {
    "reported": "as reported",
    "developed": "developed to ultimate",
    "projected": "projected",
    "outbreak": "outbreak",
    "left-out": "left out",
}

_NO_CHANGE = 1e-9


def period_charts(periods: Sequence[Row]) -> list[Chart]:
    """Counts, and frequencies too where exposure is known: a growing book has growing counts."""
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
        frame.bar(labels.index(row["period"]), values[row["period"]], _period_style(row), _tip(row))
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
    return "unfitted" if active is None else f"active-{bisect_right(_EDGES, active)}"


def _tip(row: Row) -> str:
    parts = [f"{row['period']}: {fixed(row['claim_count'])} claims"]
    if row["exposure"] is not None:
        parts.append(f"exposure {figure(row['exposure'])}")
    if row["p_active"] is not None:
        parts.append(f"p_active {fixed(row['p_active'], 3)}")
    return ", ".join(parts)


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
    labels = _calendar(periods[0]["period"], periods[-1]["period"])
    values = [value for row in periods for value in (row[measure], _reported(row, measure) or 0)]
    frame = Frame(chart.slots("", labels, most=5, cycle=4), chart.linear(unit, [0, *values]))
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


@dataclass(frozen=True)
class WaterfallBar:
    """A total stands on 0 and has no factor. A step leads from `before` to `value`."""

    name: str
    value: float
    before: float = 0.0
    factor: float | None = None


@dataclass(frozen=True)
class Waterfall:
    in_money: bool
    stages: list[WaterfallBar]
    level: float
    low: float  # of the level's 90% interval
    high: float
    if_lasting: float | None  # the level, if an outbreak in the newest period lasts

    @property
    def highest(self) -> float:
        return max(stage.value for stage in self.stages) or 1.0


def waterfall(
    level: Row,
    steps: Sequence[Row],
    premia: Row | None,
    terms: "Terms | None",
    observed: float | None,
) -> Waterfall:
    """From the `observed` past average to a newcomer's balanced premium at a tariff of 1.

    Where no policy has a finite price, it ends at the level of the whole book.
    """
    from ....core.pricing.premium_steps import level_of  # brings SciPy, as the terms have

    in_money = terms.basis.in_money if terms else bool(level["past_severity"])
    past = observed or level["past_frequency"] * (level["past_severity"] or 1.0)
    stages = [WaterfallBar("past average", past)]
    if terms and isfinite(newcomer := level_of(terms, in_money=in_money)):
        _step_to(stages, TO_NEWCOMER, newcomer / terms.cost_factor)
    else:
        terms = None
    for step in steps:
        if in_money or step["step"] not in OF_AMOUNTS:
            _step_to(stages, step["step"], stages[-1].value * step["factor"])
    priced = stages[-1].value
    stages.append(WaterfallBar("level", priced))
    if terms and premia and premia["policies"]:
        _add_policies(stages, premia, terms)
    per_factor = priced / (level["frequency_factor"] * level["severity_factor"])
    lasting = level["lasting_factor"] and per_factor * level["lasting_factor"]
    low, high = per_factor * level["low"], per_factor * level["high"]
    return Waterfall(in_money, stages, priced, low, high, lasting)


def _add_policies(stages: list[WaterfallBar], premia: Row, terms: "Terms") -> None:
    mix = "tariff and experience of the policies in force"
    if not terms.basis.in_money:
        _step_to(stages, mix, premia["mean_frequency"])
        stages.append(WaterfallBar("mean frequency by policy", premia["mean_frequency"]))
    elif premia["mean_premium"] is not None and isfinite(premia["mean_premium"]):
        loaded, expenses = premia["mean_capped_premium"] * (1 + terms.loading), terms.expenses
        _step_to(stages, mix, premia["mean_balanced_premium"])
        _step_to(stages, "floors and caps", premia["mean_capped_premium"])
        _step_to(stages, "loading", loaded)
        _step_to(stages, "fixed expense", loaded + expenses.fixed_expense)
        _step_to(stages, "variable expense", float(expenses.before_minimum(loaded)))
        _step_to(stages, "minimum premium", premia["mean_premium"])
        stages.append(WaterfallBar("mean premium by policy", premia["mean_premium"]))


def _step_to(stages: list[WaterfallBar], name: str, value: float) -> None:
    before = stages[-1].value
    if before and abs(value / before - 1) > _NO_CHANGE:
        stages.append(WaterfallBar(name, value, before, value / before))


@dataclass(frozen=True)
class Outlook:
    segment: str
    waterfall: Waterfall
    trends: list[Row]
    periods: list[Row]
    triangles: list[Triangle]
    prices_policies: bool

    @property
    def unit(self) -> str:
        """What the level measures."""
        has_exposure = any(row["exposure"] is not None for row in self.periods)
        per = "per year of cover" if has_exposure else "per period"
        return f"{'cost' if self.waterfall.in_money else 'claims'} {per}"


def read_outlooks(
    warehouse: Warehouse, version: StoredVersion, premia: dict[str | None, Row]
) -> dict[str, Outlook]:
    """`premia` are by segment, with the whole book's under None."""

    def by_segment(query: str) -> dict[str, list[Row]]:
        return by(warehouse.rows(query, version=version.version), "segment")

    steps, periods = by_segment("report/level_steps"), by_segment("report/projection")
    parameters = by_segment("versions/parameters")
    triangles = read_triangles(warehouse, version.version)
    outlooks = dict[str, Outlook]()
    levels = warehouse.rows("versions/levels", version=version.version)
    terms = versions.terms_of(warehouse, version) if levels else {}
    for level in naturally(levels, "segment"):
        segment, own = level["segment"], terms.get(level["segment"])
        outlooks[segment] = Outlook(
            segment,
            waterfall(
                level,
                steps[segment],
                premia.get(None if segment == WHOLE_BOOK else segment),
                own,
                past_average(warehouse, version, level, own) if own else None,
            ),
            [row for row in parameters[segment] if row["fit"] == "projection"],
            periods[segment],
            [triangle for triangle in triangles if triangle.segment == segment],
            segment in terms,
        )
    return outlooks


def last_day_priced(applies_from: date) -> date:
    month = Period.containing(applies_from, MONTH).shifted(12)
    return month.start + timedelta(days=applies_from.day - 2)
