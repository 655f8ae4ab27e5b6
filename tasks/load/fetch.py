"""Brings queries' results, remote files and DataFrames into the scratch folder, as files.

What was delivered before, and has not changed, is not brought again.
"""

import glob
import hashlib
import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from ...core.errors import SettingsError, StillWritingError
from ...core.progress import stage, step
from ...core.sources import KINDS, Kind
from ...sql.storage import clock
from ...sql.storage.files import read_cache, sha256_of, write_cache
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..remote.locations import Location, located, without_credentials
from ..secrets import reveal
from . import inbox
from .inbox import DATA_FRAME, Fetched, Request, address_in, queries_by_name
from .settling import is_temporary

# Each file system has its own names for a file's checksum and time.
_CHECKSUMS = ("ETag", "etag", "md5Hash", "crc32c", "Content-MD5")
_TIMES = ("LastModified", "last_modified", "mtime", "modify", "Last-Modified")

_CACHE = ".fetched.json"
_UNFIT_FOR_A_NAME = re.compile(r'[\0-\x1f<>:"/\\|?*]')
_LONGEST_NAME = 200  # in bytes
_QUIET_SECONDS = 1.0  # for which an upload is watched, to see whether it grows
_LONG_AGO = 1_000_000_000  # seconds since 1970


@step("Look in the databases and buckets")
def fetch(
    workspace: Workspace, config: Config, request: Request, into: Path | None = None
) -> Request:
    """The request, with the files that were brought. The caller is the workspace's writer."""
    if not inbox.needs_fetching(config, request):
        return request
    fetcher = _Fetcher(workspace, config, request, into or workspace.scratch)
    try:
        return fetcher.named() if request.files or request.frames else fetcher.listed()
    finally:
        write_cache(workspace.folder / _CACHE, fetcher.cache)


@dataclass(frozen=True)
class _RemoteFile:
    location: Location
    address: str  # without credentials
    info: dict[str, Any]  # fsspec's, from the time of the listing

    @property
    def name(self) -> str:
        return self.location.spelt_plainly(self.address.rpartition("/")[2])

    @property
    def mark(self) -> str | None:
        """Changes when the content does. None if the file system cannot tell."""
        return _stamp(self.info) if _first(self.info, _CHECKSUMS + _TIMES) else None

    def download(self, file: Path) -> str:
        """Returns the content's hash."""
        self.location.download(file)
        now = self.location.info()
        is_whole = self.info.get("size") in (None, file.stat().st_size)
        if not (is_whole and now and _stamp(now) == _stamp(self.info)):
            raise StillWritingError(
                f"{self.address} changed while it was fetched. Try again when it is complete."
            )
        return sha256_of(file)


class _Fetcher:
    """One look at the sources. Its cache says what each address or query last gave."""

    def __init__(self, workspace: Workspace, config: Config, request: Request, into: Path) -> None:
        self.config, self.settings, self.request, self.into = config, config.settings, request, into
        self.known = inbox.known_deliveries(workspace)
        self.withdrawn = inbox.withdrawn_contents(workspace)
        self.cache = read_cache(workspace.folder / _CACHE)
        self.fetched: dict[Path, Fetched] = {}

    def listed(self) -> Request:
        patterns: dict[str, list[Kind]] = defaultdict(list)
        for kind in KINDS:
            for pattern in self.settings.source(kind).remote_files:
                patterns[pattern].append(kind)
        for pattern, kinds in patterns.items():
            self._fetch_pattern(pattern, kinds)
        for name, kinds in queries_by_name(self.settings).items():
            if not (self._was_just_asked(name, kinds) and self._is_delivered(name, kinds)):
                self._fetch_query(name, kinds)
        return replace(self.request, fetched=self.fetched)

    def named(self) -> Request:
        files = [file for path in self.request.files for file in self._fetch_named(path)]
        files += [self._save_frame(kind, frame) for kind, frame in self.request.frames.items()]
        return replace(self.request, files=tuple(files), frames={}, fetched=self.fetched)

    def _save_frame(self, kind: Kind, frame: object) -> Path:
        from .data_frames import save_frame

        def write(file: Path) -> str:
            save_frame(frame, file, kind)
            return sha256_of(file)

        path, hashed = self._bring(f"{kind} {DATA_FRAME}", write)
        self.fetched[path] = Fetched(frozenset([kind]), DATA_FRAME, hashed)
        return path

    def _fetch_named(self, path: Path) -> list[Path]:
        if kinds := queries_by_name(self.settings).get(str(path)):
            return [self._fetch_query(str(path), kinds)]
        if not (address := address_in(path)):
            return [path]
        shown = without_credentials(address)
        with located(address, shown, self.config.folder) as place:
            if not (files := _matching(place, address, shown)):
                raise SettingsError(f"{shown} matches no file. Correct the address.")
            _let_uploads_show(files)
            return [self._download(file, self._kinds_listing(file)) for file in files]

    def _kinds_listing(self, file: _RemoteFile) -> list[Kind]:
        return [
            kind
            for kind in KINDS
            for pattern in self.settings.source(kind).remote_files
            if fnmatchcase(file.address, without_credentials(pattern))
        ]

    def _fetch_pattern(self, pattern: str, kinds: list[Kind]) -> None:
        setting = f"{kinds[0]}.files ({without_credentials(pattern)})"
        with located(pattern, setting, self.config.folder) as place:
            finished = filter(self._is_finished, _matching(place, pattern, setting))
            new = [file for file in finished if self._is_new(file, kinds)]
            _let_uploads_show(new)
            for file in new:
                self._download(file, kinds)

    def _is_new(self, file: _RemoteFile, kinds: list[Kind]) -> bool:
        is_unchanged = file.mark and self._cached(file.address, "mark") == file.mark
        return not (is_unchanged and self._is_delivered(file.address, kinds))

    def _is_finished(self, file: _RemoteFile) -> bool:
        if file.name.startswith(".") or is_temporary(file.name):
            return False
        if not self.request.settled_only:
            return True
        changed = _seconds(_first(file.info, _TIMES)) or self._first_seen(file)
        return abs(time.time() - changed) >= self.settings.schedule.settle_seconds

    def _first_seen(self, file: _RemoteFile) -> float:
        """Since when a file has been as it is now, for a server that gives no exact time."""
        key, stamp = f"seen {file.address}", _stamp(file.info)
        if self._cached(key, "stamp") != stamp:
            self.cache[key] = {"stamp": stamp, "since": time.time()}
        return self.cache[key]["since"]

    def _download(self, file: _RemoteFile, kinds: Sequence[Kind]) -> Path:
        for path, earlier in self.fetched.items():
            if earlier.origin == file.address:  # two patterns match it
                self.fetched[path] = replace(earlier, kinds=earlier.kinds | set(kinds))
                return path
        path, hashed = self._bring(file.address, file.download, file.name)
        self.fetched[path] = Fetched(frozenset(kinds), file.address, hashed)
        self.cache[file.address] = {"name": path.name, "hash": hashed, "mark": file.mark}
        return path

    def _fetch_query(self, name: str, kinds: list[Kind]) -> Path:
        query = self.settings.source(kinds[0]).query or ""
        with stage(f"Run the {name}"):
            path, hashed = self._bring(name, partial(_save_query, self.config, kinds[0]))
        self.fetched[path] = Fetched(frozenset(kinds), query, hashed, is_query=True)
        asked = clock.now().isoformat()
        self.cache[name] = {"name": name, "hash": hashed, "query": query, "asked": asked}
        return path

    def _was_just_asked(self, name: str, kinds: list[Kind]) -> bool:
        """Whether the watch may skip this query, which would store a live table every time."""
        query = self.settings.source(kinds[0]).query
        if not self.request.settled_only or self._cached(name, "query") != query:
            return False
        age = clock.now() - datetime.fromisoformat(self.cache[name]["asked"])
        return 0 <= age / timedelta(hours=1) < self.settings.schedule.query_hours

    def _bring(self, origin: str, write: Callable[[Path], str], name: str = "") -> tuple[Path, str]:
        """Has `write` make the file and return its hash. Equal content gets one path and time."""
        folder, name = origin.rpartition("/")[0], name or origin
        # Files of one name are loaded in the order of their paths, and so of their addresses.
        apart = hashlib.sha256(origin.encode(errors="replace")).hexdigest()[:12]
        path = self.into.absolute() / "fetched" / f"{_file_name(folder)} {apart}" / _file_name(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        hashed = write(path)
        # In the past, so that nothing waits for the file to settle.
        moment = _LONG_AGO + int(hashed[:7], 16)
        os.utime(path, (moment, moment))
        return path, hashed

    def _cached(self, key: str, fact: str) -> str | None:
        return self.cache.get(key, {}).get(fact)

    def _is_delivered(self, key: str, kinds: Sequence[Kind]) -> bool:
        """Whether what was last fetched from there would load nothing now."""
        last = self.cache[key]
        if all(inbox.is_withdrawn(k, last["hash"], self.withdrawn, self.settings) for k in kinds):
            return True
        fetched = Fetched(frozenset(kinds), key, last["hash"], is_query="query" in last)
        return inbox.is_delivered(Path(last["name"]), fetched, self.known, self.settings)


def _save_query(config: Config, kind: Kind, file: Path) -> str:
    from ..remote.databases import connected
    from .query_result import save_result

    source, setting = config.settings.source(kind), f"{kind}.database"
    assert source.database and source.query
    address, cure = reveal(source.database, setting), f"Correct the query under [{kind}]."
    with connected(address, setting, config.folder, cure=cure) as connection:
        return save_result(connection, source.query, file, f"{kind}.query")


def _file_name(name: str) -> str:
    """A name that a file can have, which an object's name need not be."""
    end = _UNFIT_FOR_A_NAME.sub("_", name).encode(errors="replace")[-_LONGEST_NAME:]
    return end.decode(errors="ignore").strip(". ") or "_"


def _matching(pattern: Location, address: str, setting: str) -> list[_RemoteFile]:
    """The files that the pattern matches. `address` is the pattern as the settings give it."""
    if glob.has_magic(without_credentials(address)):
        found = pattern.matches()
    else:
        found = {pattern.path: pattern.info() or {}}
        if found[pattern.path].get("type") != "file":
            raise SettingsError(
                f"{setting} is no file. Correct the address, or use a pattern such as "
                '"s3://bucket/inbox/*.csv".'
            )
    return [
        _RemoteFile(
            replace(pattern, path=path),
            without_credentials(_address_of(path, pattern, address)),
            info,
        )
        for path, info in sorted(found.items())
    ]


def _address_of(path: str, pattern: Location, address: str) -> str:
    if address.endswith(pattern.path):  # fsspec's own spelling would lack the host
        return address.removesuffix(pattern.path) + path
    return pattern.system.unstrip_protocol(path)


def _let_uploads_show(files: Sequence[_RemoteFile]) -> None:
    """Waits, so that a file which grows no longer fits its listing, whatever the server's clock."""
    if any(not file.location.is_object_store for file in files):
        time.sleep(_QUIET_SECONDS)


def _stamp(info: dict[str, Any]) -> str:
    return f"{info.get('size')} {_first(info, _CHECKSUMS + _TIMES)}"


def _first(info: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((info[name] for name in names if info.get(name)), None)


def _seconds(moment: Any) -> float | None:
    """None also for the "Jan 4 16:22" of an older FTP server, which is in an unknown zone."""
    if isinstance(moment, str):
        with suppress(ValueError):  # FTP's
            return datetime.strptime(moment[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp()
        with suppress(ValueError):  # HTTP's
            return parsedate_to_datetime(moment).timestamp() if moment.endswith("GMT") else None
    if isinstance(moment, datetime):
        return moment.timestamp()
    return moment if isinstance(moment, int | float) else None
