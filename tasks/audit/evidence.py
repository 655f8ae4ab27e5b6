"""Gathers a version's evidence, leaves out what names a policy, and writes the zip."""

import re
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from ...core.errors import PremiaError, SettingsError
from ...sql.ledger import versions
from ...sql.ledger.digest import digest_of
from ...sql.ledger.events import hash_of
from ...sql.ledger.seals import Part, Subject, sealed_rows
from ...sql.storage.files import replaced, sha256_of
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.earlier import ids_of_policy
from ..present.explain import explain
from ..present.html.report import read_contents, render
from ..present.policy_figures import read_figures
from . import evidence_check
from .evidence_check import SealedTable, check_members, encoded, member_name

HIDDEN = "[id]"

_EDGE = re.compile(r"(?<![^\W_])|(?![^\W_])")  # any place that is not inside a word
_FIGURE = re.compile(r"\d+(?:[.,]\d+)*%|\d+(?:[.,]\d+)+")  # such as 12% or 1,200.50
_SHORTEST_PLAIN_ID = 5  # a shorter number or word is an id only where the text says so
_LISTED_AS_IDS = re.compile(
    r"\b(?:polic(?:y|ies)|claims?|contracts?|risks?|vehicles?)(?: (?:id|no|nr|number)s?)?[ .:#\"']+"
    r"((?:\w+(?:, | and ))*\w+)",
    re.IGNORECASE,
)
_COUNTED = re.compile(r"\b(?:line|row) $")

Span = tuple[int, int]

_README = """\
Evidence for version {version} of a premia workspace

report.html          the version's report
settings.json        the settings that it was made with
decisions.json       who published, held, approved or rejected it, when and why
version-{version:<13}its parameters, tests, gates, tariff and deliveries, and their seals
delivery-N           each file's name, SHA-256 and checks, and their seals
events.json          the workspace's chain of events
policy               one policy's rows and explanation, if they were asked for
SHA256SUMS           the checksum of every other file

Check it against a head hash that you got from somewhere else than this zip:

    premia verify THIS.zip --head HASH

The chain vouches for all but this file, report.html and policy.
"""


def export_evidence(
    workspace: Workspace,
    version: int | None,
    path: Path | None,
    policy: str | None = None,
    *,
    keep_reasons: bool = False,
) -> Row:
    if path and path.suffix.lower() != ".zip":
        raise SettingsError(f"{path}: end its name in .zip.")
    with workspace.read() as warehouse:
        number = versions.find_usable(warehouse, version).version
        files, deliveries = _sealed_members(warehouse, number, keep_reasons)
        verdict = check_members(files | _checksum_file(files), head=None)
        if verdict["faults"]:
            raise PremiaError(
                f"Version {number} does not match its seals, so no evidence was written: "
                f"{verdict['faults'][0]} Run `premia verify`."
            )
        files[evidence_check.README] = _README.format(version=number).encode()
        files[evidence_check.REPORT] = _report(warehouse, number)
        if policy is not None:
            ids = ids_of_policy(warehouse, number, policy)
            files[evidence_check.POLICY_ROWS] = _policy_rows(warehouse, ids, deliveries)
    if policy is not None:
        files[evidence_check.EXPLANATION] = encoded(explain(workspace, policy, number))
    path = path or Path(f"evidence-v{number}.zip")
    workspace.refuse_own_file(path)
    sha256 = _write_zip(path, files | _checksum_file(files))
    written = {"table": "evidence", "version": number, "file": str(path), "sha256": sha256}
    return written | {"head": verdict["head"], "withheld": verdict["withheld"], "policy": policy}


def _sealed_members(
    warehouse: Warehouse, version: int, keep_reasons: bool
) -> tuple[dict[str, bytes], list[int]]:
    """The files that the chain vouches for, and the numbers of the deliveries in them."""
    files = {
        evidence_check.MANIFEST: encoded({"format": evidence_check.FORMAT, "version": version})
    }
    tables: dict[str, SealedTable] = {}

    def add(subject: Subject, number: int) -> dict[str, SealedTable]:
        seals, own = _seals_and_tables(warehouse, subject, number)
        files[member_name(subject, number, "seals")] = encoded(seals)
        tables.update({member_name(subject, number, name): table for name, table in own.items()})
        return own

    of_version = add("version", version)
    deliveries = evidence_check.deliveries_behind(of_version)
    for delivery in deliveries:
        add("delivery", delivery)
    events = warehouse.rows("events/all")
    rows = [table.rows.to_pylist() for table in tables.values()]
    naming = without_ids(warehouse, _free_texts([rows, events]))
    files |= {
        name: _without_naming_columns(table, naming).encoded() for name, table in tables.items()
    }
    if not keep_reasons:
        events = [_without_reason(one) if one["reason"] in naming else one for one in events]
    files[evidence_check.EVENTS] = encoded(events)
    return files | evidence_check.readable_copies(version, of_version, events), deliveries


def _seals_and_tables(
    warehouse: Warehouse, subject: Subject, number: int
) -> tuple[list[Row], dict[str, SealedTable]]:
    seals, tables = [], {}
    for seal in warehouse.rows("seals/of_subject", subject=subject, number=number):
        seals.append({name: seal[name] for name in ("table_name", "column_names", "digest")})
        if evidence_check.is_included(subject, seal):
            part = Part(subject, number, seal["table_name"])
            rows = sealed_rows(warehouse, part, seal["column_names"]).read_all()
            tables[part.table] = SealedTable(rows, {})
    return seals, tables


def _without_naming_columns(table: SealedTable, naming: Mapping[str, str]) -> SealedTable:
    return table.without(
        [
            name
            for name, cells in table.rows.to_pydict().items()
            if name in evidence_check.NEVER_SHOWN
            or any(text in naming for text in _free_texts({name: cells}))
        ]
    )


def _without_reason(event: Row) -> Row:
    shown = event | {"reason": None, "reason_hash": digest_of(event["reason"])}
    if hash_of(shown) != hash_of(event):
        raise SettingsError(
            f"The reason of event {event['event']} ({event['action']} {event['subject']} "
            f"{event['number']}) names a policy or a claim. An earlier release wrote it, and the "
            "chain cannot be checked without it. Pass --keep-reasons if the reader may see it."
        )
    return shown


def _report(warehouse: Warehouse, version: int) -> bytes:
    contents = read_contents(warehouse, version, read_figures(warehouse, version))
    contents["largest_claims"] = None  # each is a row of one claim
    return render(_replaced(contents, without_ids(warehouse, _free_texts(contents)))).encode()


def _policy_rows(warehouse: Warehouse, ids: list[str], deliveries: list[int]) -> bytes:
    return encoded(
        {
            kind: warehouse.rows(f"evidence/{kind}", ids=ids, deliveries=deliveries)
            for kind in ("cover", "claims")
        }
    )


def _checksum_file(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {evidence_check.CHECKSUMS: b"".join(evidence_check.checksums(files).values())}


def _write_zip(path: Path, files: Mapping[str, bytes]) -> str:
    """Returns the zip's SHA-256."""
    with replaced(path) as draft:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for name in sorted(files):
                archive.writestr(name, files[name])
        return sha256_of(draft)


def without_ids(warehouse: Warehouse, texts: Iterable[str]) -> dict[str, str]:
    """Each of the texts that names an id, and the same text with its ids hidden.

    The workspace's own ids are looked up, so this serves the texts of every release.
    """
    lengths = warehouse.value("evidence/id_lengths")
    spans = {text: list(_pieces(text, lengths)) for text in set(texts)}
    pieces = {text[start:end] for text, own in spans.items() for start, end in own}
    found = warehouse.rows("evidence/ids_among", texts=list(pieces | set(map(str.upper, pieces))))
    ids = {row["id"].upper() for row in found}
    warned = warehouse.rows("evidence/warned_of", ids=[row["id"] for row in found])
    suspects = {row["warning"]: row["policy_ids"] for row in warned}
    hidden = {}
    for text, own in spans.items():
        matches = [(start, end) for start, end in own if text[start:end].upper() in ids]
        if named := [span for span in matches if _is_id(text, span, suspects.get(text, ()))]:
            hidden[text] = _hidden(text, named)
    return hidden


def _pieces(text: str, lengths: Collection[int]) -> Iterator[Span]:
    """The parts of the text, in order, that are as long as some id and cut no word."""
    edges = {edge.start() for edge in _EDGE.finditer(text)}
    for start in sorted(edges):
        yield from ((start, start + length) for length in lengths if start + length in edges)


def _is_id(text: str, span: Span, suspects: Collection[str]) -> bool:
    """Whether a piece that equals an id is meant as one. `suspects` are, however short."""
    (start, end), piece = span, text[slice(*span)]
    if _COUNTED.search(text[max(start - 6, 0) : start]):
        return False
    is_code = any(map(str.isdigit, piece)) and any(map(str.isalpha, piece))
    if is_code or len(piece) >= _SHORTEST_PLAIN_ID:
        return True
    if any(
        found.start(1) < end and start < found.end(1) for found in _LISTED_AS_IDS.finditer(text)
    ):
        return True
    figures = (found.span() for found in _FIGURE.finditer(text) if found[0] != piece)
    return piece in suspects and not any(first <= start < last for first, last in figures)


def _hidden(text: str, spans: list[Span]) -> str:
    """The spans are in order, and may overlap."""
    parts, reached = [], 0
    for start, end in spans:
        if start >= reached:
            parts += [text[reached:start], HIDDEN]
        reached = max(reached, end)
    return "".join([*parts, text[reached:]])


def _free_texts(value: Any, is_free: bool = False) -> Iterator[str]:
    """The texts that stand, at any depth, in a field that may name a policy."""
    if is_dataclass(value):
        yield from _free_texts(vars(value))
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _free_texts(item, name in evidence_check.FREE_TEXT)
    elif isinstance(value, list):
        for item in value:
            yield from _free_texts(item, is_free)
    elif is_free and isinstance(value, str):
        yield value


def _replaced(value: Any, texts: Mapping[str, str]) -> Any:
    if is_dataclass(value):
        changed = copy(value)
        vars(changed).update(_replaced(vars(value), texts))
        return changed
    if isinstance(value, dict):
        return {name: _replaced(item, texts) for name, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, texts) for item in value]
    return texts.get(value, value) if isinstance(value, str) else value
