"""A version as people see it: its standing, its stored rows and its level.

The JSON, the screens and the report only format what is worked out here. The commands that show a
version or list them all start from this module, so it imports nothing slow.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from math import isclose, isfinite
from typing import TYPE_CHECKING

from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion, When
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace

if TYPE_CHECKING:
    from ...core.pricing.terms import Terms

# How a figure of each policy is summed up: at these quantiles, and a change also in these bands.
QUANTILE_LEVELS = (0.0, 0.01, 0.05, 0.5, 0.95, 0.99, 1.0)
CHANGE_EDGES = (-0.5, -0.25, -0.1, -0.05, -0.01, 0.01, 0.05, 0.1, 0.25, 0.5, 1.0)

_LISTS = (
    "deliveries",
    "fits",
    "parameters",
    "tests",
    "bases",
    "gates",
    "events",
    "periods",
    "accident_years",
)
_HEADING = (
    "version",
    "status",
    "in_force",
    "valuation_date",
    "experience_end",
    "created_at",
    "valid_from",
    "valid_to",
    "settings",
    "code",
    "warnings",
    "skipped",
)
_TEST_OF_STREAMS = ("all", "portfolio_counts", "likelihood_ratio")

# The steps, and the trend, that a level without money leaves out.
_OF_AMOUNTS = {"development of amounts", "tail", "price index", "severity trend", "severity_trend"}
# The step from the past average to a newcomer's past cost. It undoes the mean bonus-malus factor of
# the past cover, which is below 1 where policies with claims left early, and a segment's tariff.
_TO_NEWCOMER = "newcomer against the book"
_NO_CHANGE = 5e-7  # a factor is shown with six decimals at most


def describe(workspace: Workspace, version: int | None, when: When | None = None) -> Row:
    """The JSON of `premia show`. It alone names claims, so it must not be sent to Prefect."""
    with workspace.read() as warehouse:
        version, then = (when or When()).find(warehouse, version)
        summary = describe_version(warehouse, version)
        largest = warehouse.rows("versions/largest_claims", version=summary["version"])
        return summary | {"largest_claims": largest} | then


def describe_version(warehouse: Warehouse, version: int | None) -> Row:
    summary = describe_without_premia(warehouse, version)
    premia = warehouse.row("summaries/premia_summary", version=summary["version"])
    return summary | {"premia": premia}


def describe_without_premia(warehouse: Warehouse, version: int | None) -> Row:
    """Reads no row of a policy, so it is as quick for a large book as for a small one."""
    return VersionView.read(warehouse, version).as_json()


def describe_projection(warehouse: Warehouse, version: StoredVersion) -> Row | None:
    """The JSON of a version's levels, or None where it prices the past."""
    return _projection_json(levels_of(warehouse, version))


def projection_behind(warehouse: Warehouse, version: StoredVersion, terms: "Terms") -> Row | None:
    """The JSON of the level that these terms price with. A thin segment's is the whole book's."""
    for stored in warehouse.rows("summaries/levels", version=version.version):
        if stored["segment"] == terms.fitted_on:
            return ProjectedLevel.of(stored, terms).as_json()
    return None


def history(workspace: Workspace) -> Row:
    with workspace.read() as warehouse:
        return {
            "versions": warehouse.rows("summaries/history"),
            "schedule": warehouse.rows("versions/schedule"),
        }


def status(workspace: Workspace) -> Row:
    with workspace.read() as warehouse:
        every, newest = warehouse.rows("summaries/versions"), warehouse.value("versions/newest")
        priced = versions.deliveries_of(warehouse, newest) if newest else []
        return {
            "in_force": versions.in_force(warehouse),
            "held": [row["version"] for row in every if row["status"] == "held"],
            "new_data": priced != warehouse.value("deliveries/in_use"),
            "deliveries": warehouse.rows("deliveries/history"),
            "alerts": warehouse.rows("monitoring/standing_alerts"),
        }


@dataclass(frozen=True)
class VersionView:
    """A version without its policies. `tables` holds its stored rows, by the JSON's names."""

    version: StoredVersion
    tables: dict[str, list[Row]]
    levels: list["ProjectedLevel"]

    @classmethod
    def read(cls, warehouse: Warehouse, version: int | None) -> "VersionView":
        found = versions.find(warehouse, version)
        number = found.version
        tables = {name: warehouse.rows(f"versions/{name}", version=number) for name in _LISTS}
        return cls(found, tables, levels_of(warehouse, found))

    def as_json(self) -> Row:
        return {
            **{name: getattr(self.version, name) for name in _HEADING},
            **self.tables,
            "applies_from": self.version.starts_from,
            "notes": self.version.notes or [],
            "projection": _projection_json(self.levels),
            "reasons": [gate["reason"] for gate in self.tables["gates"] if not gate["passed"]],
        }


def failed_gates(gates: Sequence[Row]) -> list[Row]:
    """The gates that found a fault. The gate `approval` holds every version, and finds none."""
    return [gate for gate in gates if not gate["passed"] and gate["gate"] != "approval"]


def result_of(gate: Row) -> str:
    return "passed" if gate["passed"] else "failed" if failed_gates([gate]) else "required"


def book_periods(periods: Sequence[Row], *, is_projected: bool) -> list[Row]:
    """The whole book's periods, without a p_active that would contradict the projection.

    The stored p_active is fitted to raw counts, while a projection judges its outbreaks after late
    claims, season and trend.
    """
    own = [row for row in periods if row["segment"] == "all"]
    return [row | {"p_active": None} for row in own] if is_projected else own


def one_stream_p_value(tests: Sequence[Row], settings: Row) -> float | None:
    """The test's p-value, if one stream explains the book's periods as well as two."""
    for test in tests:
        of_streams = (test["segment"], test["fit"], test["test"]) == _TEST_OF_STREAMS
        if of_streams and (test["p_value"] or 0) > settings["gates"]["test_level"]:
            return test["p_value"]
    return None


@dataclass(frozen=True)
class ProjectedLevel:
    """How a segment's past average becomes its level for the twelve months priced."""

    segment: str
    applies_from: date
    in_money: bool  # or else the level is a frequency
    past_average: float  # of the claims as reported
    steps: list[Row]  # the `step` and its `factor`
    trends: list[Row]  # the `parameter`, its `estimate`, `std_error` and `credibility`
    factor: float  # the product of the steps
    low: float  # the ends of the factor's 90% interval
    high: float
    if_lasting: float | None  # the factor, if an outbreak in the newest period lasts
    priced: float | None  # for a newcomer at a tariff of 1; None where no policy is priced

    @classmethod
    def of(cls, stored: Row, terms: "Terms | None") -> "ProjectedLevel":
        """From a row of the query summaries/levels, and the terms of the segment's policies."""
        projected = stored["frequency_factor"] * stored["severity_factor"]
        if terms:
            in_money, factor = terms.basis.in_money, terms.cost_factor
            priced = terms.newcomer_rate(in_money=in_money)
            past_average = _reported_average(stored, terms) or priced / factor
        else:
            in_money, factor, priced = bool(stored["past_severity"]), projected, None
            past_average = stored["past_frequency"] * (stored["past_severity"] or 1.0)
        unpriced = _OF_AMOUNTS if terms and not in_money else set[str]()
        return cls(
            segment=stored["segment"],
            applies_from=stored["applies_from"],
            in_money=in_money,
            past_average=past_average,
            steps=[step for step in stored["steps"] if step["step"] not in unpriced],
            trends=[trend for trend in stored["trends"] if trend["parameter"] not in unpriced],
            factor=factor,
            low=stored["low"] * factor / projected,
            high=stored["high"] * factor / projected,
            if_lasting=stored["lasting_factor"] and stored["lasting_factor"] * factor / projected,
            priced=priced,
        )

    @property
    def newcomer(self) -> float | None:
        """What a newcomer would have cost in the past, before the steps."""
        return None if self.priced is None else self.priced / self.factor

    @property
    def tail(self) -> float:
        return next((step["factor"] for step in self.steps if step["step"] == "tail"), 1.0)

    @property
    def has_finite_price(self) -> bool:
        return self.priced is not None and isfinite(self.priced)

    @property
    def value(self) -> float:
        """The level itself, where the waterfall ends."""
        return self.bars()[-1].value

    def value_at(self, factor: float) -> float:
        """The level at another factor, such as an end of the interval."""
        return self.value * factor / self.factor

    def bars(self) -> list["WaterfallBar"]:
        """The waterfall. Without a finite price, it projects the book's average instead."""
        steps = [step for step in self.steps if self.in_money or step["step"] not in _OF_AMOUNTS]
        newcomer = self.newcomer if self.has_finite_price else None
        return level_bars(self.past_average, newcomer or self.past_average, steps)

    def as_json(self) -> Row:
        names = ("segment", "applies_from", "factor", "low", "high", "steps", "trends")
        level = None
        if self.newcomer is not None:
            level = {
                "measure": "premium" if self.in_money else "frequency",
                "observed": self.past_average,
                "past": self.newcomer,
                "priced": self.priced,
                "low": self.newcomer * self.low,
                "high": self.newcomer * self.high,
            }
        return {name: getattr(self, name) for name in names} | {"level": level}


def levels_of(warehouse: Warehouse, version: StoredVersion) -> list[ProjectedLevel]:
    """The whole book's level, then those of segments with their own. Empty if none is projected."""
    stored = warehouse.rows("summaries/levels", version=version.version)
    terms = versions.terms_of(warehouse, version) if stored else {}
    return [ProjectedLevel.of(row, terms.get(row["segment"])) for row in stored]


def _projection_json(levels: Sequence[ProjectedLevel]) -> Row | None:
    if not levels:
        return None
    whole, *segments = (level.as_json() for level in levels)
    return whole | {"segments": segments}


def _reported_average(stored: Row, terms: "Terms") -> float | None:
    """The reported claims per year of cover, times the mean claim where premiums are money."""
    frequency = stored["reported_frequency"]
    if not terms.basis.in_money:
        return frequency
    claim = terms.basis.stated_mean_claim or stored["past_severity"]
    return frequency * claim if frequency and claim else None


@dataclass(frozen=True)
class WaterfallBar:
    """A total stands on 0 and has no factor. A step leads from `before` to `value`."""

    name: str
    value: float
    before: float = 0.0
    factor: float | None = None


def level_bars(past_average: float, newcomer: float, steps: Sequence[Row]) -> list[WaterfallBar]:
    """From the past average, by a newcomer's past cost and each step, to the level."""
    values, level = {_TO_NEWCOMER: newcomer}, newcomer
    for step in steps:
        level *= step["factor"]
        values[step["step"]] = level
    return [
        WaterfallBar("past average", past_average),
        *step_bars(past_average, values),
        WaterfallBar("level", level),
    ]


def step_bars(before: float, values: Mapping[str, float]) -> Iterator[WaterfallBar]:
    """`values` holds the value after each step. A step that changes nothing has no bar."""
    for name, value in values.items():
        if before and not isclose(value, before, rel_tol=_NO_CHANGE):
            yield WaterfallBar(name, value, before, value / before)
        before = value
