"""The index of published/: three JSON files that tell billing which version to read.

Each file is a function of the decisions so far. A crash can leave it as it was after an earlier
decision. It can hold anything else only if someone changed it, or the warehouse lost decisions.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any, Self

from ...core.errors import PremiaError
from .warehouse import Row, Warehouse

HISTORY, SCHEDULE, CURRENT = "history.json", "schedule.json", "current.json"
NAMES = (HISTORY, SCHEDULE, CURRENT)  # in the order of writing
RATES = "rates"  # the part of a version that is no table, and that releases 1 and 2 lacked
_FILES = {"premia": "premia.parquet", "parameters": "parameters.parquet", RATES: "rates.json"}

_VERSION_FILE = re.compile(rf"v\d{{6}}/({'|'.join(map(re.escape, _FILES.values()))})")
_RECOVER = '`premia recover --reason "…"`'


@dataclass(frozen=True)
class Validity:
    """A decision that put a version in force, as published/ tells it."""

    version: int
    valid_from: datetime
    applies_from: date | None

    @classmethod
    def parse(cls, entry: Any) -> Self | None:
        """Reads an entry of the index. None unless premia could have written it."""
        with suppress(KeyError, TypeError, ValueError, AttributeError):
            day = entry.get("applies_from")
            stretch = cls(
                entry["version"],
                datetime.fromisoformat(entry["valid_from"]).replace(tzinfo=None),
                None if day is None else date.fromisoformat(day),
            )
            if type(stretch.version) is int and entry in (stretch.entry, stretch.current):
                return stretch
        return None

    @property
    def entry(self) -> Row:
        """As history.json lists it."""
        return self._with({})

    @property
    def current(self) -> Row:
        """As current.json holds it."""
        return self._with(tables_of(self.version))

    def _with(self, files: Row) -> Row:
        start = {"applies_from": self.applies_from.isoformat()} if self.applies_from else {}
        valid_from = f"{self.valid_from.isoformat()}Z"
        return {"version": self.version, "valid_from": valid_from, **files, **start}


@dataclass(frozen=True)
class Survey:
    """How published/ compares with the warehouse. A file is right, behind or foreign."""

    right: dict[str, Any]  # what each file should hold; empty before the first decision
    behind: list[str]  # missing, or as an earlier decision left them
    foreign: list[str]  # as no decision in the warehouse left them
    lost: list[Validity]  # decisions that published/ tells of, after the warehouse's last
    unknown: list[int]  # versions with files that neither a decision nor a recovery accounts for

    @property
    def is_ahead(self) -> bool:
        return bool(self.lost or self.unknown)

    def faults(self) -> Iterator[str]:
        if self.is_ahead:
            yield (
                f"published/ is ahead of the warehouse: it has {self._surplus}, which the "
                "warehouse lacks. The warehouse was removed or replaced by an older copy, or later "
                "events were deleted. Put back the newest warehouse.duckdb that you have. If that "
                f"one is still behind, run {_RECOVER}, which records the loss and keeps what was "
                "published."
            )
            return
        for name in self.foreign:
            yield (
                f"published/{name} is not as premia ever wrote it, so billing may have read wrong "
                f"premiums. Find out who changed it, then run {_RECOVER}, which keeps a copy, "
                "records that, and writes the file again."
            )

    @property
    def _surplus(self) -> str:
        parts = []
        if self.unknown:
            plural = "s" * (len(self.unknown) > 1)
            parts.append(f"the files of version{plural} {', '.join(map(str, self.unknown))}")
        if self.lost:
            last = self.lost[-1]
            parts.append(
                f"a decision that put version {last.version} in force at "
                f"{last.valid_from:%Y-%m-%d %H:%M} UTC"
            )
        return " and ".join(parts)


def survey(folder: Path, warehouse: Warehouse | None) -> Survey:
    """Compares published/ with the warehouse, which is None if the workspace has lost it."""
    rows = warehouse.rows("versions/stretches") if warehouse else []
    own = [Validity(row["version"], row["valid_from"], row["applies_from"]) for row in rows]
    written = {
        HISTORY: [[stretch.entry for stretch in own[: n + 1]] for n in range(len(own))],
        SCHEDULE: _schedules(warehouse) if warehouse else [],
        CURRENT: [stretch.current for stretch in own],
    }
    found = {name: _read(folder / name) for name in NAMES if (folder / name).exists()}
    right = {name: contents[-1] for name, contents in written.items() if contents}
    foreign = [name for name in found if found[name] not in written[name]]
    known = {stretch.version for stretch in own}
    known |= {version_of(name) for name in (recovered_files(warehouse) if warehouse else ())}
    return Survey(
        right,
        behind=[name for name in right if name not in foreign and found.get(name) != right[name]],
        foreign=foreign,
        lost=_lost(own, found),
        unknown=sorted(versions_in(folder) - known),
    )


def refuse_faults(folder: Path, warehouse: Warehouse | None) -> None:
    if faults := list(survey(folder, warehouse).faults()):
        raise PremiaError(f"{folder.parent}: {' '.join(faults)} Nothing was changed.")


def open_faults(folder: Path, warehouse: Warehouse) -> list[str]:
    """What needs a person in published/. It reads no Parquet file, and so is quick."""
    found = list(survey(folder, warehouse).faults())
    if version := warehouse.value("versions/lost_in_force"):
        found.append(
            f"Billing reads version {version}, which was lost from the warehouse and cannot be "
            "explained or reproduced. Run and approve a new version, or use `premia rollback`."
        )
    return found


def files_of(version: int) -> dict[str, str]:
    return {part: f"v{version:06d}/{name}" for part, name in _FILES.items()}


def tables_of(version: int) -> dict[str, str]:
    """The files that the index names, and that every release has published."""
    return {part: name for part, name in files_of(version).items() if part != RATES}


def version_files(folder: Path) -> list[str]:
    names = (path.relative_to(folder).as_posix() for path in folder.glob("v*/*"))
    return sorted(filter(_VERSION_FILE.fullmatch, names))


def versions_in(folder: Path) -> set[int]:
    return set(map(version_of, version_files(folder)))


def version_of(name: str) -> int:
    return int(name.partition("/")[0].removeprefix("v"))


def recovered_files(warehouse: Warehouse) -> dict[str, str]:
    """The SHA-256 of each published file that outlived its version in the warehouse."""
    details = warehouse.value("events/found_by_recovery")
    return json.loads(details)["files"] if details else {}


def encoded(document: object) -> bytes:
    return f"{json.dumps(document, indent=2)}\n".encode()


def _schedules(warehouse: Warehouse) -> list[list[Row]]:
    """What schedule.json held after each decision."""
    by_decision = defaultdict(list)
    for row in warehouse.rows("versions/schedules"):
        days = {n: row[n] and row[n].isoformat() for n in ("starts_from", "starts_until")}
        line = {"version": row["version"], **days, **tables_of(row["version"])}
        by_decision[row["event"]].append(line)
    return [by_decision[event] for event in sorted(by_decision)]


def _read(path: Path) -> Any:
    """The file's JSON. A damaged file reads as None, which premia never writes."""
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None


def _lost(own: Sequence[Validity], found: Row) -> list[Validity]:
    """The decisions that the index tells of, after the last that the warehouse has."""
    if HISTORY in found:
        entries = found[HISTORY] if isinstance(found[HISTORY], list) else []
        if entries[: len(own)] != [stretch.entry for stretch in own]:
            return []
        later = [Validity.parse(entry) for entry in entries[len(own) :]]
        return [stretch for stretch in later if stretch] if all(later) else []
    last = Validity.parse(found.get(CURRENT))  # release 1.0.0 published no history
    return [last] if last and (not own or last.valid_from > own[-1].valid_from) else []
