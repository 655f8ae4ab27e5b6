"""Verifies a workspace's chain, contents and published files, and makes verified backups."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from ...core.errors import BusyError, PremiaError, SettingsError
from ...core.progress import announce, step
from ...sql.ledger.verification import altered_catalogue, event_hashes, faults
from ...sql.storage import published, published_index, retractions, schema
from ...sql.storage.warehouse import Row, connect
from ...sql.storage.workspace import Workspace

_DRAFT = ".unfinished-backup"


@step("Verify the history")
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
        found = list(published_index.survey(workspace.published, None).faults())
        if found := found + retractions.faults(workspace.retractions_file, None):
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
    """Writes the published files that are missing or stale, unless a writer is at work."""
    with suppress(BusyError, PermissionError), workspace.writer(wait_seconds=0):
        return published.repair(workspace)
    return []


def back_up(workspace: Workspace, folder: Path) -> Row:
    """The copy is a workspace itself, in the format of the original."""
    workspace.require()
    _refuse_unless_free(workspace, folder)
    made_here, draft = not folder.exists(), Workspace(folder / _DRAFT, as_archive=True)
    shutil.rmtree(draft.folder, ignore_errors=True)  # what a killed backup left
    try:
        draft.folder.mkdir(parents=True)
        _copy(workspace, draft)
        announce("Verify the copy")
        verified = verify(draft)
        if not verified["ok"]:
            raise PremiaError(
                f"No backup was made, because the copy does not verify: {verified['faults'][0]}\n"
                "Keep your earlier backups. `premia verify` names every fault of the workspace."
            )
        size = _flush(draft.folder)
        # The warehouse goes first: alone it is a whole backup, from which the rest can be made.
        for part in (draft.warehouse_file, draft.published, draft.reports, draft.retractions_file):
            if part.exists():
                part.rename(folder / part.name)
    finally:
        shutil.rmtree(draft.folder, ignore_errors=True)
        if made_here:
            with suppress(OSError):  # only an empty folder goes
                folder.rmdir()
    return {"folder": str(folder), "bytes": size} | {n: verified[n] for n in ("head", "events")}


def _refuse_unless_free(workspace: Workspace, folder: Path) -> None:
    workspace.refuse_own_file(folder)
    if any(
        folder.resolve().is_relative_to(p.resolve()) for p in (workspace.reports, workspace.scratch)
    ):
        raise SettingsError(f"{folder} belongs to the workspace. Write somewhere else.")
    if folder.exists() and not folder.is_dir():
        raise SettingsError(f"{folder} is a file. Name a new or empty folder.")
    if folder.exists() and {path.name for path in folder.iterdir()} - {_DRAFT, "lost+found"}:
        raise SettingsError(
            f"{folder} is not empty, and a backup overwrites nothing. Name a new folder, such as "
            "one for today's date."
        )


def _copy(workspace: Workspace, copy: Workspace) -> None:
    with workspace.at_rest(on_wait=announce):
        announce("Copy the workspace")
        schema.copy_as_stored(workspace.warehouse_file, copy.warehouse_file)
        if workspace.retractions_file.exists():
            shutil.copyfile(workspace.retractions_file, copy.retractions_file)
        for source in (workspace.published, workspace.reports):
            for path in source.rglob("*"):
                if path.is_file() and path.suffix != ".part":
                    target = copy.folder / path.relative_to(workspace.folder)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(path, target)
    with connect(copy.warehouse_file, write=True) as warehouse:
        warehouse.connection.checkpoint()  # so that the backup is one file, without a log


def _flush(folder: Path) -> int:
    """Forces the files to disk, and returns their size in bytes."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    for path in files:
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    return sum(path.stat().st_size for path in files)
