"""retractions.json: the files that are retracted or replaced by name, kept outside the warehouse.

Such a file often still lies in the inbox. A warehouse that was restored from an older backup
would take it for new, and price it. So nothing is written until a recovery has retracted it again.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from .files import replaced
from .warehouse import Warehouse

Content = tuple[str, str, str | None]  # a file's kind, hash and period


@dataclass(frozen=True)
class Retraction:
    kind: str
    content_hash: str
    period: str | None  # the `period` setting, where the file carried none
    note: str  # the file's name, and who retracted it, when and why
    event_hash: str

    @property
    def content(self) -> Content:
        return self.kind, self.content_hash, self.period


def standing(warehouse: Warehouse) -> list[Retraction]:
    """Those of the files that have not been brought back, oldest first."""
    return [Retraction(**row) for row in warehouse.rows("events/standing_retractions")]


def lost(file: Path, warehouse: Warehouse | None) -> list[Retraction]:
    """Those that the file lists, and that the warehouse knows nothing of."""
    if not (listed := _read(file)) or warehouse is None:
        return listed
    contents = {retraction.content for retraction in standing(warehouse)}
    # After a crash, the file may still list one that the warehouse has since undone.
    events = {row["hash"] for row in warehouse.rows("events/retractions")}
    return [one for one in listed if one.content not in contents and one.event_hash not in events]


def faults(file: Path, warehouse: Warehouse | None) -> list[str]:
    if not (missing := lost(file, warehouse)):
        return []
    more = f", and {len(missing) - 1} more" if missing[1:] else ""
    return [
        f"{file.name} is ahead of the warehouse, which lacks a retraction ({missing[0].note}{more})"
        ", so a withdrawn file could be priced. The warehouse was removed or replaced by an older "
        "copy. Put back the newest warehouse.duckdb that you have. If that one is still behind, "
        'run `premia recover --reason "…"`, which retracts the file again.'
    ]


def save(file: Path, warehouse: Warehouse) -> None:
    """The caller is the writer, and has found none lost."""
    if (retractions := standing(warehouse)) != _read(file):
        with replaced(file) as draft:
            draft.write_text(json.dumps(list(map(asdict, retractions)), indent=2), encoding="utf-8")


def _read(file: Path) -> list[Retraction]:
    """Empty if the file is missing or damaged, and then the warehouse alone is believed."""
    with suppress(FileNotFoundError, ValueError, TypeError, RecursionError):
        return [Retraction(**entry) for entry in json.loads(file.read_bytes())]
    return []
