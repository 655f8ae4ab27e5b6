"""Keeps a copy of published/ in a folder or a bucket."""

import json
from datetime import datetime
from pathlib import Path

from ...sql.storage import pointers
from .locations import Location, located
from .publication import Holding, Publication, foreign

_MANIFEST = "manifest.json"


def send(publication: Publication, address: str, setting: str, folder: Path) -> None:
    """The pointers go last, so a reader who starts there never meets a part of a version."""
    with located(address, setting, folder) as place:
        there, sizes = _held_at(place, setting)
        lacking = publication.lacking(there, setting)
        billed = {row["version"] for row in publication.schedule} & publication.hashes.keys()
        for version in sorted({*lacking, *billed}):  # other versions may be deleted there
            for table, name in pointers.files_of(version).items():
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
        for name in pointers.NAMES:
            _write(place / name, publication.pointers[name], publication.workspace.scratch)


def _write(place: Location, document: object, scratch: Path) -> None:
    content = f"{json.dumps(document, indent=2)}\n".encode()
    if place.read() != content:  # a reader may be woken by each upload
        (scratch / "pointer.json").write_bytes(content)
        place.upload(scratch / "pointer.json")


def _held_at(place: Location, setting: str) -> tuple[Holding, dict[str, int]]:
    """Also the size of each file that was sent."""
    manifest = (place / _MANIFEST).read()
    if manifest is None:
        if (place / pointers.CURRENT).info():
            raise foreign(setting)
        return Holding({}), {}
    try:
        listed = json.loads(manifest)
        hashes = {int(version): hashed for version, hashed in listed["content_hashes"].items()}
        return Holding(hashes, datetime.fromisoformat(listed["valid_from"])), listed["sizes"]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise foreign(setting) from None


def _size(place: Location) -> int:
    return (place.info() or {"size": -1})["size"]
