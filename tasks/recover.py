"""Carries on after the workspace was moved or restored, or published/ was changed."""

from ..core.errors import PremiaError, SettingsError
from ..core.progress import announce
from ..sql.ledger import events, versions
from ..sql.ledger.decisions import require_reason
from ..sql.ledger.identity import WorkspaceIdentity
from ..sql.ledger.verification import faults
from ..sql.storage import pointers, published, recovery
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .decide import TOLD
from .files.config import Config
from .hand_off import hand_off, prepare_take_over, take_over


def recover(
    workspace: Workspace, reason: str, actor: str | None, *, moved: Config | None = None
) -> Row:
    """`moved` are the settings whose destinations the workspace takes over."""
    require_reason(reason)
    if not (workspace.exists() or pointers.survey(workspace.published, None).is_ahead):
        workspace.require()
    with workspace.writer(on_wait=announce, despite_published=True):
        if workspace.exists():
            _refuse_altered_warehouse(workspace)
        if moved:
            done = _recover_from_move(workspace, reason, actor, moved)
        elif not (done := recovery.recover(workspace, reason, actor)):
            raise SettingsError(
                "published/ agrees with the warehouse, so there is nothing to recover. "
                "`premia verify` writes files that are only missing or out of date. If the "
                "workspace was moved, add --moved."
            )
        failures = hand_off(workspace, moved, recheck=True) if moved else []
        with workspace.read() as warehouse:
            in_force = versions.billed(warehouse)
            warnings = pointers.problems(workspace.published, warehouse)
    event = done.pop("event")
    return {
        **{name: event[name] for name in TOLD},
        **done,
        "in_force": in_force,
        "hand_off_failed": bool(failures),
        "warnings": warnings + failures,
    }


def _recover_from_move(workspace: Workspace, reason: str, actor: str | None, config: Config) -> Row:
    """The move is recorded first, so that no destination changes hands without a reason."""
    done = recovery.recover(workspace, reason, actor, prepare_take_over(workspace, config))
    written = published.repair(workspace)
    with workspace.write() as warehouse:
        details = {"to": WorkspaceIdentity.of(workspace.folder, warehouse).path}
        event = events.record(warehouse, "moved", "workspace", 0, reason, actor, details=details)
        next_version = max(warehouse.value("versions/next"), workspace.highest_version() + 1)
    try:
        take_over(workspace, config)
    except PremiaError as fault:
        fault.add_note("The move is recorded. Repeat this command to finish it.")
        raise
    nothing_lost = {"decisions": [], "lost_versions": [], "copies": {}, "written": written}
    return (done or nothing_lost) | {"event": event, "next_version": next_version}


def _refuse_altered_warehouse(workspace: Workspace) -> None:
    """A recovery writes published files from the warehouse, and so must be able to trust it."""
    with workspace.read() as warehouse:
        if fault := next(faults(warehouse), None):
            raise PremiaError(
                f"{workspace.warehouse_file} does not verify: {fault} Keep a copy of it, restore "
                "a backup, and then recover. Nothing was changed."
            )
