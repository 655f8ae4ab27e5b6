"""Checks the chain, the contents and the published files."""

from contextlib import suppress

from ..core.errors import BusyError
from ..sql.ledger.verification import event_hashes, faults
from ..sql.storage import published
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace


def verify(workspace: Workspace, head: str | None = None) -> Row:
    """`head` is a hash that was kept elsewhere. Later events may follow it."""
    with workspace.read() as warehouse:
        found = list(faults(warehouse))
        hashes = event_hashes(warehouse)
        if not found:
            found += published.altered_files(workspace, warehouse)
    if head is not None and head.strip().lower() not in hashes:
        found.append(
            f"No event has the hash {head}. History up to then was rewritten or cut off, or the "
            "hash is another workspace's."
        )
    return {
        "ok": not found,
        "head": hashes[-1] if hashes else None,
        "events": len(hashes),
        "faults": found,
        "repaired": [] if found else _repair(workspace),
    }


def _repair(workspace: Workspace) -> list[str]:
    """A writer at work will do this itself, and a read-only copy needs none."""
    with suppress(BusyError, OSError), workspace.writer(wait_seconds=0):
        return published.bring_up_to_date(workspace)
    return []
