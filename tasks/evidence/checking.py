"""Checks a zip of evidence: its checksums, its chain, and each table against its seal."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...core.errors import DataError
from ...sql.ledger.events import hash_of
from ...sql.ledger.seals import Subject, content_hash
from ...sql.ledger.verification import broken_links
from ...sql.storage.file_hash import sha256_of
from ...sql.storage.warehouse import Row
from ..files import limits
from ..files.cells import quoted
from ..files.input_file import InputFile, archive_contents
from . import members
from .members import SealedTable, decoded, events_about, member_name

# What reading a member raises, if it is not as premia wrote it.
_MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
    pa.ArrowException,
)


class _UnreadableError(Exception):
    """A member that the later checks depend on."""


def verify_evidence(path: Path, head: str | None = None) -> Row:
    file = InputFile.on_disk(path)
    try:
        result = check_members(archive_contents(file, limits.MAX_BYTES_IN_MEMORY), head)
    except DataError as fault:
        result = _Check({}).result([str(fault)])
    return result | {"file": str(path), "sha256": sha256_of(path)}


def check_members(files: Mapping[str, bytes], head: str | None) -> Row:
    check, faults = _Check(files), list(_wrong_checksums(files))
    try:
        faults.extend(check.faults(head if head is None else head.strip().lower()))
    except _UnreadableError as fault:
        faults.append(str(fault))
    return check.result(faults)


def _wrong_checksums(files: Mapping[str, bytes]) -> Iterator[str]:
    lines, stated = members.checksums(files), files.get(members.CHECKSUMS, b"")
    if stated != b"".join(lines.values()):
        unlisted = [name for name, line in lines.items() if stated and line not in stated]
        yield from (f"{quoted(name)} does not match its checksum." for name in unlisted)
        if not unlisted:
            yield f"{members.CHECKSUMS} is missing or was changed, or a file in it was removed."


class _Check:
    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._files, self._read = files, {members.CHECKSUMS, *members.UNSEALED}
        self._version: int | None = None
        self._events: list[Row] = []
        self._proved_until: int | None = None
        self._withheld: list[str] = []

    def result(self, faults: list[str]) -> Row:
        return {
            "ok": not faults,
            "version": self._version,
            "head": self._events[-1]["hash"] if self._events else None,
            "events": len(self._events),
            "proved_until": None if faults else self._proved_until,
            "faults": faults,
            "withheld": self._withheld,
            "unsealed": [name for name in members.UNSEALED if name in self._files],
        }

    def faults(self, head: str | None) -> Iterator[str]:
        self._version = version = self._member(members.MANIFEST, _version_in)
        self._events = self._member(members.EVENTS, _events_in)
        with _reading(members.EVENTS):
            yield from broken_links(self._events, self._events[-1:])
            yield from self._head_faults(head, version) if head is not None else ()
        self._withheld += [
            f"the reason of event {one['event']}" for one in self._events if one["reason"] is None
        ]
        tables = yield from self._seal_faults("version", version)
        with _reading(member_name("version", version, "versions")):
            deliveries = members.deliveries_behind(tables)
            copies = members.readable_copies(version, tables, self._events)
        for delivery in deliveries:
            yield from self._seal_faults("delivery", delivery)
        for name, expected in copies.items():
            if self._member(name, bytes) != expected:
                yield f"{name} does not say what is sealed."
        yield from (f"{quoted(name)} was added." for name in sorted({*self._files} - self._read))

    def _head_faults(self, head: str, version: int) -> Iterator[str]:
        until = next((event["event"] for event in self._events if event["hash"] == head), None)
        if until is None:
            yield (
                f"No event has the hash {head}. The evidence was rewritten, is another "
                "workspace's, or was exported before that head was taken."
            )
        elif later := [
            e for e in events_about("version", version, self._events) if e["event"] > until
        ]:
            yield (
                f"That head is of event {until}, so it cannot vouch for event {later[0]['event']} "
                f"({later[0]['action']} version {version}). Give a later head."
            )
        self._proved_until = until

    def _seal_faults(
        self, subject: Subject, number: int
    ) -> Generator[str, None, dict[str, SealedTable]]:
        """Returns the subject's tables."""
        name, tables = member_name(subject, number, "seals"), {}
        seals = self._member(name, _seals_in)
        recorded = [event["content_hash"] for event in events_about(subject, number, self._events)]
        if not recorded or any(hashed != content_hash(seals) for hashed in recorded):
            yield f"{name} does not match the events."
            raise _UnreadableError(f"The tables of {subject} {number} cannot be checked.")
        for seal in seals:
            if members.is_included(subject, seal):
                name = member_name(subject, number, seal["table_name"])
                table = tables[seal["table_name"]] = self._member(name, SealedTable.decoded)
                with _reading(name):
                    if table.digest(seal["column_names"]) != seal["digest"]:
                        yield f"{name} does not match its seal."
                hidden = sorted(set(table.withheld) - members.NEVER_SHOWN)
                self._withheld += [f"the column {column} of {name}" for column in hidden]
        return tables

    def _member(self, name: str, parse: Callable[[bytes], Any]) -> Any:
        if name not in self._files:
            raise _UnreadableError(f"{name} is missing.")
        self._read.add(name)
        with _reading(name):
            return parse(self._files[name])


@contextmanager
def _reading(name: str) -> Generator[None]:
    try:
        yield
    except _MALFORMED:
        raise _UnreadableError(f"{name} is not as premia writes it.") from None


def _version_in(data: bytes) -> int:
    manifest = decoded(data)
    if manifest["format"] > members.FORMAT:
        raise _UnreadableError(
            f"{members.MANIFEST} gives a format that this release does not know. Upgrade premia."
        )
    version = int(manifest["version"])
    if data != members.encoded({"format": members.FORMAT, "version": version}):
        raise ValueError("it says more than its format and version")
    return version


def _events_in(data: bytes) -> list[Row]:
    events = decoded(data)
    for event in events:
        _refuse_unhashed(event, hash_of, apart_from=["hash"])
        if not isinstance(event["hash"], str):
            raise TypeError("its hash is not text")
    return list(events)


def _seals_in(data: bytes) -> list[Row]:
    seals = decoded(data)
    for seal in seals:
        _refuse_unhashed(seal, lambda one: content_hash([one]))
    return list(seals)


def _refuse_unhashed(
    row: Row, hashed: Callable[[Row], str], apart_from: Sequence[str] = ()
) -> None:
    """A field that the hash passes over could tell the reader anything."""
    own = hashed(row)
    if any(hashed(row | {name: "\0"}) == own for name in row if name not in apart_from):
        raise ValueError("it has a field that is not hashed")
