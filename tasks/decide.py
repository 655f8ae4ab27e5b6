"""Puts a person's decision into force."""

from collections.abc import Iterator
from datetime import date

from ..core.progress import announce
from ..sql.ledger import decisions, versions
from ..sql.ledger.decisions import Decision
from ..sql.storage import published
from ..sql.storage.warehouse import Row, Warehouse
from ..sql.storage.workspace import Workspace
from .files.config import Config
from .hand_off import hand_off
from .inbox_problems import refuse_while_unmended
from .report import update_standing

TOLD = ("action", "actor", "login", "host", "reason", "happened_at", "hash")
_DAYS_PRICED = 365


def decide(
    workspace: Workspace,
    decision: Decision,
    version: int,
    reason: str,
    actor: str | None,
    *,
    applies_from: date | None = None,
    replace_newer: bool = False,
    config: Config | None = None,
) -> Row:
    workspace.require()
    with workspace.writer(on_wait=announce):
        published.repair(workspace)
        with workspace.write() as warehouse:
            before = versions.in_force(warehouse)
            event = decisions.decide(
                warehouse,
                decision,
                version,
                reason,
                actor,
                applies_from=applies_from,
                replace_newer=replace_newer,
            )
            in_force, schedule = versions.in_force(warehouse), warehouse.rows("versions/schedule")
            warnings = list(_warnings(warehouse, event, before))
            if decision == "approved":
                refuse_while_unmended(workspace)
        published.bring_up_to_date(workspace)
        failures = hand_off(workspace, config) if config else []
        for changed in {version, before if before != in_force else None}:
            if changed:  # a report opens with its version's standing
                update_standing(workspace, changed)
    return {
        "version": version,
        **{name: event[name] for name in TOLD},
        "in_force": in_force,
        "schedule": schedule,
        "hand_off_failed": bool(failures),
        "warnings": warnings + failures,
    }


def _warnings(warehouse: Warehouse, event: Row, before: int | None) -> Iterator[str]:
    if event["action"] == "rejected":
        return
    version = event["number"]
    for row in warehouse.rows("events/retractions_under", version=version):
        yield f"Version {version} rests on delivery {row['delivery']}, which has been retracted."
    if event["action"] == "approved" and before and before > version:
        yield f"It takes the place of version {before}, which is newer."
    chosen, priced = event["applies_from"], versions.find(warehouse, version)["applies_from"]
    if chosen and priced and not 0 <= (chosen - priced).days < _DAYS_PRICED:
        yield (
            f"Its premiums are for the twelve months from {priced}, and {chosen} lies outside "
            "them. --applies-from moves no premium; projection.lead_months does."
        )
