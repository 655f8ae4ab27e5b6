"""Carries on after published/ was changed, or the warehouse was put back to an earlier state."""

from ..core.errors import PremiaError
from ..core.progress import announce
from ..sql.ledger import versions
from ..sql.ledger.decisions import require_reason
from ..sql.ledger.verification import faults
from ..sql.storage import pointers, recovery
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .decide import TOLD


def recover(workspace: Workspace, reason: str, actor: str | None) -> Row:
    require_reason(reason)
    if not (workspace.exists() or pointers.survey(workspace.published, None).is_ahead):
        workspace.require()
    with workspace.writer(on_wait=announce, despite_published=True):
        if workspace.exists():
            _refuse_altered_warehouse(workspace)
        done = recovery.recover(workspace, reason, actor)
        with workspace.read() as warehouse:
            in_force = versions.billed(warehouse)
            warnings = pointers.problems(workspace.published, warehouse)
    event = done.pop("event")
    return (
        {name: event[name] for name in TOLD} | done | {"in_force": in_force, "warnings": warnings}
    )


def _refuse_altered_warehouse(workspace: Workspace) -> None:
    """A recovery writes published files from the warehouse, and so must be able to trust it."""
    with workspace.read() as warehouse:
        if fault := next(faults(warehouse), None):
            raise PremiaError(
                f"{workspace.warehouse_file} does not verify: {fault} Keep a copy of it, restore "
                "a backup, and then recover. Nothing was changed."
            )
