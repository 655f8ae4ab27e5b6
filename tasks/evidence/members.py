"""The files in the zip, as both its writer and its checker must see them."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ...sql.ledger.digest import column_hashes, digest_of
from ...sql.ledger.seals import Subject
from ...sql.storage.warehouse import Row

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
        # Or a reader could be shown a value, a key or a digit that the digest passes over.
        if table.encoded() != data or not set(table.withheld) <= FREE_TEXT | NEVER_SHOWN:
            raise ValueError("premia does not write a table in this way")
        return table


def member_name(subject: Subject, number: int, table: str) -> str:
    return f"{subject}-{number:d}/{table}.json"


def is_included(subject: Subject, seal: Row) -> bool:
    """A table with a row for each policy or line is vouched for by its digest alone."""
    columns = set(seal["column_names"])
    return "policy_id" not in columns and not (subject == "delivery" and "line" in columns)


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
        "decisions.json": encoded(events_about("version", version, events)),
    }


def events_about(subject: Subject, number: int, events: Sequence[Row]) -> list[Row]:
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
