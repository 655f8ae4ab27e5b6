"""What the reading commands show, as plain data."""

from ...sql.ledger import versions
from ...sql.ledger.versions import When
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from .levels import describe_projection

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
    number = found["version"]
    summary = {name: found[name] for name in _HEADING}
    summary |= {name: warehouse.rows(f"versions/{name}", version=number) for name in _LISTS}
    summary["applies_from"] = found["starts_from"]
    summary["notes"] = found["notes"] or []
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
