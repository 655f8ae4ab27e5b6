"""A version as people see it: its standing, level, fits and premiums, as plain data."""

from typing import TYPE_CHECKING

from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion, When
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace

if TYPE_CHECKING:
    from ...core.pricing.terms import Terms

# The steps, and the trend, that a version without premiums in money leaves out.
OF_AMOUNTS = {"development of amounts", "tail", "price index", "severity trend", "severity_trend"}
# The step from the past average to a newcomer's past cost. It undoes the mean bonus-malus factor of
# the past cover, which is below 1 where policies with claims left early, and a segment's tariff.
TO_NEWCOMER = "newcomer against the book"

_LISTS = ("deliveries", "fits", "parameters", "tests", "bases", "gates", "events", "periods")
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


def describe_projection(warehouse: Warehouse, version: StoredVersion) -> Row | None:
    """The whole book's, with each segment that has its own. None where the past is priced."""
    if not (levels := warehouse.rows("versions/levels", version=version.version)):
        return None
    terms = versions.terms_of(warehouse, version)
    whole, *segments = (
        _projection(warehouse, version, stored, terms.get(stored["segment"])) for stored in levels
    )
    return whole | {"segments": segments}


def projection_behind(warehouse: Warehouse, version: StoredVersion, terms: "Terms") -> Row | None:
    """The projection that these terms price with."""
    for stored in warehouse.rows("versions/levels", version=version.version):
        if stored["segment"] == terms.fitted_on:
            return _projection(warehouse, version, stored, terms)
    return None


def _projection(
    warehouse: Warehouse, version: StoredVersion, stored: Row, terms: "Terms | None"
) -> Row:
    """`low` and `high` are the 90% interval of `factor`, which is the product of the steps."""
    key = {"version": version.version, "segment": stored["segment"]}
    projected = stored["frequency_factor"] * stored["severity_factor"]
    factor = terms.cost_factor if terms else projected
    unpriced = OF_AMOUNTS if terms and not terms.basis.in_money else set[str]()
    steps, trends = (warehouse.rows(f"summaries/{name}", **key) for name in ("steps", "trends"))
    ends = {end: stored[end] * factor / projected for end in ("low", "high")}
    return {
        "segment": stored["segment"],
        "applies_from": version.applies_from,
        "factor": factor,
        **ends,
        "steps": [step for step in steps if step["step"] not in unpriced],
        "trends": [trend for trend in trends if trend["parameter"] not in unpriced],
        "level": _level(terms, past_average(warehouse, version, stored, terms), **ends)
        if terms
        else None,
    }


def past_average(
    warehouse: Warehouse, version: StoredVersion, level: Row, terms: "Terms"
) -> float | None:
    """The reported claims per year of cover, times the mean claim where premiums are money."""
    key = {"version": version.version, "segment": level["segment"]}
    frequency = warehouse.value("summaries/past_frequency", **key)
    claim = terms.basis.stated_mean_claim or level["past_severity"]
    if not terms.basis.in_money:
        return frequency
    return frequency * claim if frequency and claim else None


def _level(terms: "Terms", observed: float | None, low: float, high: float) -> Row:
    from ...core.pricing.premium_steps import level_of  # brings SciPy, which lists do without

    level = level_of(terms, in_money=terms.basis.in_money)
    past = level / terms.cost_factor
    return {
        "measure": "premium" if terms.basis.in_money else "frequency",
        "observed": observed or past,
        "past": past,
        "priced": level,
        "low": past * low,
        "high": past * high,
    }


def describe(workspace: Workspace, version: int | None, when: When | None = None) -> Row:
    with workspace.read() as warehouse:
        version, then = (when or When()).find(warehouse, version)
        return describe_version(warehouse, version) | then


def describe_version(warehouse: Warehouse, version: int | None) -> Row:
    summary = describe_without_premia(warehouse, version)
    premia = warehouse.row("summaries/premia_summary", version=summary["version"])
    return summary | {"premia": premia}


def describe_without_premia(warehouse: Warehouse, version: int | None) -> Row:
    """As quick for a large book as for a small one."""
    found = versions.find(warehouse, version)
    number = found.version
    summary = {name: getattr(found, name) for name in _HEADING}
    summary |= {name: warehouse.rows(f"versions/{name}", version=number) for name in _LISTS}
    summary["applies_from"] = found.starts_from
    summary["notes"] = found.notes or []
    summary["projection"] = describe_projection(warehouse, found)
    summary["reasons"] = [gate["reason"] for gate in summary["gates"] if not gate["passed"]]
    return summary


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
