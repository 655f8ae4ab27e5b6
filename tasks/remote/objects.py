"""Lists the files that an fsspec address matches, and downloads them."""

import glob
import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ...core.errors import SettingsError, StillWritingError
from .locations import Location, without_credentials

# Each file system has its own words for them.
_CHECKSUMS = ("ETag", "etag", "md5Hash", "crc32c", "Content-MD5")
_TIMES = ("LastModified", "last_modified", "mtime", "modify", "Last-Modified")


@dataclass(frozen=True)
class RemoteFile:
    location: Location
    address: str  # without credentials
    mark: str | None  # changes when the content does; None if the file system cannot tell
    modified: float | None

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    def download(self, file: Path) -> None:
        self.location.download(file)
        now = self.location.info() or {}
        if _mark(now) != self.mark or now.get("size") not in (None, file.stat().st_size):
            raise StillWritingError(
                f"{self.address} changed while it was fetched. Try again when it is complete."
            )


def matching(pattern: Location, address: str, setting: str) -> list[RemoteFile]:
    """`address` is the pattern as the settings give it."""
    if is_pattern(address):
        found = pattern.system.glob(pattern.path, detail=True)
        if not found:
            _require_folder(pattern)
    else:
        found = {pattern.path: pattern.info() or {}}
        if found[pattern.path].get("type") != "file":
            raise SettingsError(
                f"{setting} is no file. Correct the address, or use a pattern such as "
                '"s3://bucket/inbox/*.csv".'
            )
    return [
        RemoteFile(
            replace(pattern, path=path),
            without_credentials(_address_of(path, pattern, address)),
            _mark(info),
            _seconds(_first(info, _TIMES)),
        )
        for path, info in sorted(found.items())
        if info["type"] != "directory" and not path.endswith("/")
    ]


def _address_of(path: str, pattern: Location, address: str) -> str:
    if address.endswith(pattern.path):  # fsspec's own spelling would lack the host
        return address.removesuffix(pattern.path) + path
    return pattern.system.unstrip_protocol(path)


def is_pattern(address: str) -> bool:
    return glob.has_magic(without_credentials(address))


def _require_folder(pattern: Location) -> None:
    """A search finds nothing, without a word, also where it may not look or the folder is gone."""
    folder = re.split(r"[*?\[]", pattern.path)[0].rpartition("/")[0]
    try:
        pattern.system.ls(folder)
    except FileNotFoundError:  # in a bucket, a folder goes with its last file
        if not (pattern.is_object_store and pattern.system.exists(folder.partition("/")[0])):
            raise


def _mark(info: dict[str, Any]) -> str | None:
    mark = _first(info, _CHECKSUMS + _TIMES)
    return None if mark is None else f"{info.get('size')} {mark}"


def _first(info: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((info[name] for name in names if info.get(name)), None)


def _seconds(moment: Any) -> float | None:
    if isinstance(moment, datetime):
        return moment.timestamp()
    return moment if isinstance(moment, int | float) else None
