"""Keeps a copy of published/ in a folder or a bucket."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from ...sql.ledger.events import WorkspaceIdentity
from ...sql.storage import published_index
from ...sql.storage.files import replaced
from ...sql.storage.workspace import Workspace
from ..remote.locations import Location, located
from .publication import Holding, Publication, foreign

_MANIFEST, _OWNER = "manifest.json", "workspace.json"


def send(publication: Publication, address: str, setting: str, folder: Path) -> None:
    """The pointers go last, so a reader who starts there never meets a part of a version."""
    with located(address, setting, folder) as place:
        there, sizes = _held_at(place, setting)
        lacking = publication.lacking(there, setting)
        _write(place / _OWNER, asdict(publication.identity), publication.workspace.scratch)
        billed = {row["version"] for row in publication.schedule} & publication.hashes.keys()
        for version in sorted({*lacking, *billed}):  # other versions may be deleted there
            for table, name in published_index.files_of(version).items():
                if version in lacking or _size(place / name) != sizes.get(name):
                    file = publication.file(version, table)
                    (place / name).upload(file)
                    sizes[name] = file.stat().st_size
        manifest = {
            "valid_from": publication.in_force["valid_from"].isoformat(),
            "content_hashes": dict(sorted({**publication.hashes, **there.hashes}.items())),
            "sizes": sizes,
        }
        _write(place / _MANIFEST, manifest, publication.workspace.scratch)
        for name in published_index.NAMES:
            _write(place / name, publication.pointers[name], publication.workspace.scratch)


def holding(address: str, setting: str, folder: Path) -> Holding:
    with located(address, setting, folder) as place:
        return _held_at(place, setting)[0]


def take_over(
    workspace: Workspace, owner: WorkspaceIdentity, address: str, setting: str, folder: Path
) -> None:
    with located(address, setting, folder) as place:
        _write(place / _OWNER, asdict(owner), workspace.scratch)


def bring_back(workspace: Workspace, address: str, setting: str, folder: Path) -> None:
    """Copies later decisions and their files into published/, where a recovery finds them."""
    with located(address, setting, folder) as place:
        own = workspace.published / published_index.HISTORY
        try:
            known = json.loads(own.read_bytes()) if own.exists() else []
            history = json.loads((place / published_index.HISTORY).read() or "[]")
        except ValueError:  # a recovery, or a hand-off, writes the damaged file again
            return
        if len(history) <= len(known) or history[: len(known)] != known:
            return
        later = {entry["version"] for entry in history[len(known) :]}
        files = [name for version in later for name in published_index.files_of(version).values()]
        missing = [name for name in files if not (workspace.published / name).exists()]
        sizes = _held_at(place, setting)[1]
        if all(_size(place / name) == sizes.get(name) for name in missing):
            for name in (*missing, *published_index.NAMES):
                with replaced(workspace.published / name) as draft:
                    (place / name).download(draft)


def _write(place: Location, document: object, scratch: Path) -> None:
    content = f"{json.dumps(document, indent=2)}\n".encode()
    if place.read() != content:  # a reader may be woken by each upload
        (scratch / "pointer.json").write_bytes(content)
        place.upload(scratch / "pointer.json")


def _held_at(place: Location, setting: str) -> tuple[Holding, dict[str, int]]:
    """Also the size of each file that was sent."""
    manifest, named = (place / _MANIFEST).read(), (place / _OWNER).read()
    if manifest is None and (place / published_index.CURRENT).info():
        raise foreign(setting)
    try:
        owner = None if named is None else WorkspaceIdentity(**json.loads(named))
        if manifest is None:
            return Holding({}, owner=owner), {}
        listed = json.loads(manifest)
        hashes = {int(version): hashed for version, hashed in listed["content_hashes"].items()}
        return Holding(hashes, datetime.fromisoformat(listed["valid_from"]), owner), listed["sizes"]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise foreign(setting) from None


def _size(place: Location) -> int:
    return (place.info() or {"size": -1})["size"]
