"""Checks a zip of evidence without its workspace: the checksums, the chain and the seals.

The names and the encoding of the zip's files stand here too, since the export must match them.
"""

import hashlib
import json
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...core.errors import DataError
from ...sql.ledger.digest import column_hashes, digest_of
from ...sql.ledger.events import hash_of
from ...sql.ledger.seals import Subject, content_hash
from ...sql.ledger.verification import broken_links
from ...sql.storage.files import sha256_of
from ...sql.storage.warehouse import Row
from ..load.formats import limits
from ..load.formats.cells import quoted
from ..load.formats.input_file import InputFile, archive_contents

FORMAT = 1
MANIFEST, EVENTS, CHECKSUMS = "evidence.json", "events.json", "SHA256SUMS"
README, REPORT = "README.txt", "report.html"
POLICY_ROWS, EXPLANATION = "policy/rows.json", "policy/explanation.json"
UNSEALED = (README, REPORT, POLICY_ROWS, EXPLANATION)

# The columns, and the report's fields, in which a policy may be named.
FREE_TEXT = frozenset(
    {"detail", "file", "message", "notes", "reading", "reason", "skipped", "subjects", "warnings"}
)
# A path tells of the machine, and the profile of a short file gives its amounts.
NEVER_SHOWN = frozenset({"path", "profile"})

_TYPES = {
    "boolean": pa.bool_(),
    "integer": pa.int64(),
    "double": pa.float64(),
    "text": pa.string(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "integers": pa.list_(pa.int64()),
    "texts": pa.list_(pa.string()),
}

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


@dataclass(frozen=True)
class SealedTable:
    """The rows under one seal. A column that is withheld leaves its hashes in its place."""

    rows: pa.Table
    withheld: dict[str, list[str]]

    def without(self, columns: Sequence[str]) -> "SealedTable":
        hashes = _hashes_of(self.rows.select(columns))
        return SealedTable(self.rows.drop_columns(list(columns)), self.withheld | hashes)

    def digest(self, columns: Sequence[str]) -> str:
        if sorted([*self.rows.column_names, *self.withheld]) != sorted(columns):
            raise ValueError("its columns are not the sealed ones")
        hashes = _hashes_of(self.rows) | self.withheld
        return digest_of([[name, *hashes[name]] for name in columns])

    def encoded(self) -> bytes:
        types = {field.name: _type_name(field.type) for field in self.rows.schema}
        return encoded({"columns": types, "withheld": self.withheld, "rows": self.rows.to_pylist()})

    @classmethod
    def decoded(cls, data: bytes) -> "SealedTable":
        document = json.loads(data)
        columns = {
            name: _column([row[name] for row in document["rows"]], kind)
            for name, kind in document["columns"].items()
        }
        table = cls(pa.table(columns), document["withheld"])
        # Otherwise a reader could be shown a value, a key or a digit that the digest passes over.
        if table.encoded() != data or not set(table.withheld) <= FREE_TEXT | NEVER_SHOWN:
            raise ValueError("premia does not write a table in this way")
        return table


class _UnreadableError(Exception):
    """A file that the later checks depend on is missing or malformed."""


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
    lines, stated = checksums(files), files.get(CHECKSUMS, b"")
    if stated != b"".join(lines.values()):
        unlisted = [name for name, line in lines.items() if stated and line not in stated]
        yield from (f"{quoted(name)} does not match its checksum." for name in unlisted)
        if not unlisted:
            yield f"{CHECKSUMS} is missing or was changed, or a file in it was removed."


class _Check:
    """One pass over the files, which remembers what it has read and what was withheld."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._files, self._read = files, {CHECKSUMS, *UNSEALED}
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
            "unsealed": [name for name in UNSEALED if name in self._files],
        }

    def faults(self, head: str | None) -> Iterator[str]:
        self._version = version = self._member(MANIFEST, _version_in)
        self._events = self._member(EVENTS, _events_in)
        with _reading(EVENTS):
            yield from broken_links(self._events, self._events[-1:])
            yield from self._head_faults(head, version) if head is not None else ()
        self._withheld += [
            f"the reason of event {one['event']}" for one in self._events if one["reason"] is None
        ]
        tables = yield from self._seal_faults("version", version)
        with _reading(member_name("version", version, "versions")):
            deliveries = deliveries_behind(tables)
            copies = readable_copies(version, tables, self._events)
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
            e for e in _events_about("version", version, self._events) if e["event"] > until
        ]:
            yield (
                f"That head is of event {until}, so it cannot vouch for event {later[0]['event']} "
                f"({later[0]['action']} version {version}). Give a later head."
            )
        self._proved_until = until

    def _seal_faults(
        self, subject: Subject, number: int
    ) -> Generator[str, None, dict[str, SealedTable]]:
        """Yields the faults, and returns the subject's tables."""
        name, tables = member_name(subject, number, "seals"), {}
        seals = self._member(name, _seals_in)
        recorded = [event["content_hash"] for event in _events_about(subject, number, self._events)]
        if not recorded or any(hashed != content_hash(seals) for hashed in recorded):
            yield f"{name} does not match the events."
            raise _UnreadableError(f"The tables of {subject} {number} cannot be checked.")
        for seal in seals:
            if is_included(subject, seal):
                name = member_name(subject, number, seal["table_name"])
                table = tables[seal["table_name"]] = self._member(name, SealedTable.decoded)
                with _reading(name):
                    if table.digest(seal["column_names"]) != seal["digest"]:
                        yield f"{name} does not match its seal."
                hidden = sorted(set(table.withheld) - NEVER_SHOWN)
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
    if manifest["format"] > FORMAT:
        raise _UnreadableError(
            f"{MANIFEST} gives a format that this release does not know. Upgrade premia."
        )
    version = int(manifest["version"])
    if data != encoded({"format": FORMAT, "version": version}):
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


def member_name(subject: Subject, number: int, table: str) -> str:
    return f"{subject}-{number:d}/{table}.json"


def is_included(subject: Subject, seal: Row) -> bool:
    """A table with a row for each policy or line is vouched for by its digest alone."""
    columns = set(seal["column_names"])
    return "policy_id" not in columns and not {"delivery", "line"} <= columns


def deliveries_behind(tables: Mapping[str, SealedTable]) -> list[int]:
    [version] = tables["versions"].rows.to_pylist()
    used = tables["version_deliveries"].rows["delivery"].to_pylist()
    return sorted({*used, *(version.get("earlier_extracts") or ())})


def readable_copies(
    version: int, tables: Mapping[str, SealedTable], events: Sequence[Row]
) -> dict[str, bytes]:
    """Files that only repeat what is sealed, in a form that is easier to read."""
    return {
        "settings.json": encoded(json.loads(tables["versions"].rows["settings"][0].as_py())),
        "decisions.json": encoded(_events_about("version", version, events)),
    }


def _events_about(subject: Subject, number: int, events: Sequence[Row]) -> list[Row]:
    return [event for event in events if (event["subject"], event["number"]) == (subject, number)]


def checksums(members: Mapping[str, bytes]) -> dict[str, bytes]:
    """Each member's line, as `sha256sum --check` reads it."""
    return {
        name: f"{hashlib.sha256(members[name]).hexdigest()}  {name}\n".encode()
        for name in sorted(members)
        if name != CHECKSUMS
    }


def encoded(document: Any) -> bytes:
    """Dates and times are written as they are hashed."""
    text = json.dumps(_finite(document), indent=1, ensure_ascii=False, default=str)
    return f"{text}\n".encode()


def decoded(data: bytes) -> Any:
    document = json.loads(data)
    if encoded(document) != data:
        raise ValueError("premia does not write JSON in this way")
    return document


def _hashes_of(rows: pa.Table) -> dict[str, list[str]]:
    return {name: hashes for name, *hashes in column_hashes(rows.to_reader())}


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, and a NaN's sign is hashed too."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return ("-" if math.copysign(1, value) < 0 else "") + str(abs(value))
    return value


def _type_name(kind: pa.DataType) -> str:
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return f"{_type_name(kind.value_type)}s"
    if pa.types.is_integer(kind):
        return "integer"
    if pa.types.is_floating(kind):
        return "double"
    return next((name for name, known in _TYPES.items() if known == kind), "text")


def _column(values: list[Any], kind: str) -> pa.Array:
    if kind in ("date", "timestamp"):
        return pa.array(values, pa.string()).cast(_TYPES[kind])
    if kind == "double":
        values = [value if value is None else float(value) for value in values]
    return pa.array(values, _TYPES[kind])
