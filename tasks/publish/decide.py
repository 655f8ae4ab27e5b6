"""Puts a person's decision into force: an approval, a rejection, a rollback or a recovery."""

from collections.abc import Iterator
from datetime import date

from ...core.errors import PremiaError, SettingsError
from ...core.progress import announce
from ...sql.ledger import decisions, events, versions
from ...sql.ledger.decisions import Decision, require_reason
from ...sql.ledger.verification import faults
from ...sql.storage import published, published_index, retractions
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..load.refusals import refuse_while_unmended
from ..present.html.report import update_standing
from .hand_off import hand_off, prepare_take_over, take_over
from .publication import WorkspaceIdentity

_EVENT_FIELDS = ("action", "actor", "login", "host", "reason", "happened_at", "hash")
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
            event = decisions.record(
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
        **{name: event[name] for name in _EVENT_FIELDS},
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
    chosen, priced = event["applies_from"], versions.find(warehouse, version).applies_from
    if chosen and priced and not 0 <= (chosen - priced).days < _DAYS_PRICED:
        yield (
            f"Its premiums are for the twelve months from {priced}, and {chosen} lies outside "
            "them. --applies-from moves no premium; projection.lead_months does."
        )


def recover(
    workspace: Workspace, reason: str, actor: str | None, *, moved: Config | None = None
) -> Row:
    """Reconciles the warehouse with published/, and after a move with the destinations too.

    `moved` are the settings whose destinations the workspace takes over.
    """
    require_reason(reason)
    has_retractions = retractions.lost(workspace.retractions_file, None)
    has_versions = published_index.survey(workspace.published, None).is_ahead
    if not (workspace.exists() or has_versions or has_retractions):
        workspace.require()
    with workspace.writer(on_wait=announce, despite_published=True):
        if workspace.exists():
            _refuse_altered_warehouse(workspace)
        if moved:
            done = _recover_from_move(workspace, reason, actor, moved)
        elif not (done := published.recover(workspace, reason, actor)):
            raise SettingsError(
                "published/ agrees with the warehouse, so there is nothing to recover. "
                "`premia verify` writes files that are only missing or out of date. If the "
                "workspace was moved, add --moved."
            )
        failures = hand_off(workspace, moved, recheck=True) if moved else []
        with workspace.read() as warehouse:
            in_force = versions.billed(warehouse)
            warnings = published_index.open_faults(workspace.published, warehouse)
    event = done.pop("event")
    return {
        **{name: event[name] for name in _EVENT_FIELDS},
        **done,
        "in_force": in_force,
        "hand_off_failed": bool(failures),
        "warnings": warnings + failures,
    }


def _recover_from_move(workspace: Workspace, reason: str, actor: str | None, config: Config) -> Row:
    """Records the move first, so that no destination changes hands without a reason."""
    done = published.recover(workspace, reason, actor, prepare_take_over(workspace, config))
    written = published.repair(workspace)
    with workspace.write() as warehouse:
        identity = WorkspaceIdentity.of(workspace.folder, warehouse)
        details = {"to": identity.path}
        event = events.record(warehouse, "moved", "workspace", 0, reason, actor, details=details)
        next_version = max(warehouse.value("versions/next"), workspace.highest_version() + 1)
    try:
        take_over(workspace, config, identity)
    except PremiaError as fault:
        fault.add_note("The move is recorded. Repeat this command to finish it.")
        raise
    nothing_lost = {"decisions": [], "lost_versions": [], "retractions": [], "copies": {}}
    done = done or nothing_lost | {"written": written}
    return done | {"event": event, "next_version": next_version}


def _refuse_altered_warehouse(workspace: Workspace) -> None:
    """A recovery writes published files from the warehouse, and so must be able to trust it."""
    with workspace.read() as warehouse:
        if fault := next(faults(warehouse), None):
            raise PremiaError(
                f"{workspace.warehouse_file} does not verify: {fault} Keep a copy of it, restore "
                "a backup, and then recover. Nothing was changed."
            )
