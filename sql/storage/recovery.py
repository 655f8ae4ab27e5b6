"""Reconciles the warehouse with a published/ that is ahead of it, or was changed.

Billing keeps what it has: lost decisions enter the history at their own times, the files of lost
versions stay, and their numbers are never used again.
"""

from collections.abc import Collection, Sequence

from ..ledger import events
from . import clock, published, published_index
from .files import sha256_of
from .published_index import Validity
from .warehouse import Row, Warehouse
from .workspace import Workspace


def recover(
    workspace: Workspace, reason: str, actor: str | None, sent: Collection[int] = ()
) -> Row | None:
    """None if there is nothing to recover. `sent` are lost versions that destinations hold.

    The caller is the writer, and has found the warehouse itself sound.
    """
    folder = workspace.published
    with workspace.write() as warehouse:
        if not (sent or any(published.altered_files(workspace, warehouse))):
            return None
        lost = published_index.survey(folder, warehouse).lost
        decisions = lost if _are_credible(workspace, warehouse, lost) else []
        for stretch in decisions:
            events.record(
                warehouse,
                "recovered",
                "version",
                stretch.version,
                f"published/ had it in force from {stretch.valid_from:%Y-%m-%d %H:%M} UTC.",
                actor,
                applies_from=stretch.applies_from,
                took_effect_at=stretch.valid_from,
            )
        expected = published.expected_files(warehouse)
        wrong = published.differing(folder, warehouse, expected)
        survey = published_index.survey(folder, warehouse)
        orphans = [name for name in published_index.version_files(folder) if name not in expected]
        details = {
            "files": {name: sha256_of(folder / name) for name in orphans},
            "copies": published.keep_copies(workspace, [*wrong, *survey.foreign]),
        }
        highest = max(workspace.highest_version(), warehouse.value("versions/next") - 1, *sent)
        event = events.record(
            warehouse, "recovered", "workspace", highest, reason, actor, details=details
        )
    return {
        "event": event,
        "decisions": [vars(stretch) for stretch in decisions],
        "lost_versions": sorted({published_index.version_of(name) for name in orphans}),
        "next_version": highest + 1,
        "copies": details["copies"],
        "written": published.write_files(workspace, details["copies"]),
    }


def _are_credible(workspace: Workspace, warehouse: Warehouse, lost: Sequence[Validity]) -> bool:
    """Whether they could have followed from this warehouse, and their files are there to bill."""
    own = warehouse.rows("versions/stretches")
    latest = max(clock.now(), warehouse.value("events/latest_time") or clock.now())
    times = [*(row["valid_from"] for row in own[-1:]), *(s.valid_from for s in lost), latest]
    statuses = {row["version"]: row["status"] for row in warehouse.rows("summaries/versions")}
    folder = workspace.published

    def is_billable(version: int) -> bool:
        files = {
            name: (version, table) for table, name in published_index.files_of(version).items()
        }
        if statuses.get(version) == "published":
            return True
        if not all((folder / name).exists() for name in files):
            return False
        # A held version of this number, with other premiums, is of another history.
        return version not in statuses or not published.differing(folder, warehouse, files)

    return times == sorted(times) and all(is_billable(stretch.version) for stretch in lost)
