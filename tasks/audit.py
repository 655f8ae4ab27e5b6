"""Checks the chain, the contents and the published files."""

from contextlib import suppress

from ..core.errors import BusyError
from ..sql.ledger.verification import altered_catalogue, event_hashes, faults
from ..sql.storage import pointers, published
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace


def verify(workspace: Workspace, head: str | None = None) -> Row:
    """`head` is a hash that was kept elsewhere. Later events may follow it."""
    found, hashes = _examine(workspace)
    if head is not None and head.strip().lower() not in hashes:
        found.append(
            f"No event has the hash {head}. History up to then was rewritten or cut off, or the "
            "hash is another workspace's."
        )
    repaired = [] if found or workspace.is_read_only() else _repair(workspace)
    behind: list[str] = []
    if not found:
        with workspace.read() as warehouse:
            hashes = event_hashes(warehouse) if repaired else hashes  # a repair is an event too
            behind = published.overdue(workspace, warehouse)
    return {
        "ok": not found,
        "head": hashes[-1] if hashes else None,
        "events": len(hashes),
        "faults": found,
        "repaired": repaired,
        "not_repaired": behind,
    }


def _examine(workspace: Workspace) -> tuple[list[str], list[str]]:
    """The faults, and the hash of each event."""
    if not workspace.exists():
        if found := list(pointers.survey(workspace.published, None).faults()):
            return found, []
        workspace.require()
    with workspace.read_as_stored() as (warehouse, is_newest):
        # A migration replaces views, and would wipe out the trace of a change to them.
        if not is_newest and (found := list(altered_catalogue(warehouse))):
            return found, event_hashes(warehouse)
    with workspace.read() as warehouse:
        found = list(faults(warehouse)) or list(published.altered_files(workspace, warehouse))
        return found, event_hashes(warehouse)


def _repair(workspace: Workspace) -> list[str]:
    """A writer at work will do this itself."""
    with suppress(BusyError, PermissionError), workspace.writer(wait_seconds=0):
        return published.repair(workspace)
    return []
