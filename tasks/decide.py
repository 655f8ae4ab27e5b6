"""Puts a person's decision into force."""

from ..core.progress import announce
from ..sql.ledger import decisions, versions
from ..sql.ledger.decisions import Decision
from ..sql.storage import published
from ..sql.storage.warehouse import Row, Warehouse
from ..sql.storage.workspace import Workspace
from .report import write_report


def decide(
    workspace: Workspace, decision: Decision, version: int, reason: str, actor: str | None
) -> Row:
    workspace.require()
    with workspace.writer(on_wait=announce):
        with workspace.write() as warehouse:
            before = versions.in_force(warehouse)
            event = decisions.decide(warehouse, decision, version, reason, actor)
            in_force = versions.in_force(warehouse)
            warnings = _cautions(warehouse, decision, version, before)
        published.bring_up_to_date(workspace)
        for changed in {version, before if before != in_force else None}:
            if changed:  # a report opens with its version's standing
                write_report(workspace, changed)
    told = {name: event[name] for name in ("action", "actor", "reason", "happened_at", "hash")}
    return {"version": version, **told, "in_force": in_force, "warnings": warnings}


def _cautions(
    warehouse: Warehouse, decision: Decision, version: int, before: int | None
) -> list[str]:
    if decision == "rejected":
        return []
    retracted = {
        r["delivery"] for r in warehouse.rows("deliveries/all") if r["status"] == "retracted"
    }
    cautions = [
        f"Version {version} rests on delivery {delivery}, which has been retracted."
        for delivery in versions.deliveries_of(warehouse, version)
        if delivery in retracted
    ]
    if decision == "approved" and before and before > version:
        cautions.append(f"It takes the place of version {before}, which is newer.")
    return cautions
