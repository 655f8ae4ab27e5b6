"""Adds deliveries to the warehouse, and takes them out of use."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import pyarrow as pa

from ...core.errors import SettingsError
from ...core.progress import Activity, stage
from ...core.sources import Kind
from ...core.text import printable
from ..book.relations import Relations, rows_of
from ..storage import clock
from ..storage.retractions import Retraction
from ..storage.staged import Staged, staged_batches
from ..storage.warehouse import Row, Warehouse
from . import events
from .resends import find_resend
from .seals import append_sealed, seal_set_aside

_ROW_TABLES: dict[Kind, str] = {
    "exposures": "exposure_rows",
    "claims": "claim_rows",
    "totals": "total_rows",
}


@dataclass(frozen=True)
class Arrival:
    """A file that is to be loaded, and what is known of it before it is read."""

    path: Path
    kind: Kind
    content_hash: str
    reading: str
    cumulative: bool
    counts_include_nil: bool
    rereads: int | None = None  # the arrival, if the file was read before with other settings
    replaces: tuple[int, ...] = ()
    record_date: date | None = None
    is_flat: bool = False  # these claims stand in a file that is also read as cover
    origin: str | None = None  # the address or query that it was fetched from


@dataclass(frozen=True)
class Delivery:
    """A row of the table `deliveries`: one reading of a loaded file, and its status."""

    delivery: int
    arrival: int  # the number of its first reading; later arrivals supersede earlier ones
    kind: Kind
    file: str
    path: str  # or the address or query that it was fetched from
    content_hash: str
    period: str | None  # the `period` setting, where the file carried none
    reading: str  # JSON: the settings that it was read with
    cumulative: bool
    counts_include_nil: bool
    replaces: list[int]  # arrivals
    loaded_at: datetime
    rows_read: int
    rows_filtered: int
    rows_quarantined: int
    profile: str  # JSON: what later deliveries are compared with
    warnings: list[str]
    record_date: date | None
    status: str  # in_use, replaced or retracted
    unread: list[str] | None  # marks of the columns that release 2 passed over, once examined


def all_of(warehouse: Warehouse) -> list[Delivery]:
    return [Delivery(**row) for row in warehouse.rows("deliveries/known")]


def add(
    warehouse: Warehouse, files: Sequence[tuple[Arrival, Staged]], up_to_date: Collection[str]
) -> tuple[dict[int, Arrival], list[str]]:
    """Gives each file the next number, and a warning if it is an old file that is sent again.

    The files named in `up_to_date` are never taken for old ones.
    """
    numbered = dict(enumerate(files, warehouse.value("deliveries/next")))
    total = sum(s.rows_read - s.rows_filtered - s.rows_quarantined for _, s in files)
    with stage("Load the deliveries", total) as progress:
        new = {
            delivery: {
                "deliveries": pa.Table.from_pylist([_heading(delivery, arrival, staged)]),
                "validation_results": pa.Table.from_pylist([vars(c) for c in staged.checks]),
                _ROW_TABLES[arrival.kind]: _counted(staged_batches(staged.rows), progress),
                "invalid_rows": staged_batches(staged.quarantine),
            }
            for delivery, (arrival, staged) in numbered.items()
        }
        append_sealed(warehouse, "delivery", new)
    warnings = []
    for delivery, (arrival, _) in numbered.items():
        reason, details = "read again with other settings" if arrival.rereads else "new file", None
        is_news = arrival.rereads or arrival.path.name in up_to_date
        if not is_news and (resend := find_resend(warehouse, delivery)):
            reason, details = f"sends delivery {resend.original} again", {"place": resend.place}
            warnings.append(resend.warning)
        events.record(warehouse, "loaded", "delivery", delivery, reason, details=details)
    return {delivery: arrival for delivery, (arrival, _) in numbered.items()}, warnings


def _heading(delivery: int, arrival: Arrival, staged: Staged) -> Row:
    return {
        "arrival": arrival.rereads or delivery,
        "kind": arrival.kind,
        "file": printable(arrival.path.name),
        "path": printable(arrival.origin or str(arrival.path)),
        "content_hash": arrival.content_hash,
        "period": staged.period,
        "reading": arrival.reading,
        "cumulative": arrival.cumulative,
        "counts_include_nil": arrival.counts_include_nil,
        "replaces": list(arrival.replaces),
        "record_date": arrival.record_date,
        "loaded_at": clock.now(),
        "rows_read": staged.rows_read,
        "rows_filtered": staged.rows_filtered,
        "rows_quarantined": staged.rows_quarantined,
        "profile": json.dumps(staged.profile, sort_keys=True),
        "warnings": list(staged.warnings),
    }


def _counted(batches: Iterable[pa.RecordBatch], progress: Activity) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        yield batch
        progress.advance(len(batch))


def find(known: Sequence[Delivery], name: str) -> Delivery:
    """A delivery by its number or, if only one in use has it, by its file's name."""
    found = [row for row in known if str(row.delivery) == name] or [
        row for row in known if row.file == Path(name).name and row.status == "in_use"
    ]
    if len(found) > 1:
        numbers = ", ".join(str(row.delivery) for row in found)
        raise SettingsError(f'Deliveries {numbers} are all named "{name}". Give the number of one.')
    if not found:
        raise SettingsError(f'There is no delivery "{name}". `premia status` lists them.')
    return found[0]


def retract(warehouse: Warehouse, name: str, reason: str, actor: str | None) -> Delivery:
    delivery = find(all_of(warehouse), name)
    if delivery.status != "in_use":
        raise SettingsError(
            f"Delivery {delivery.delivery} ({delivery.file}) is already "
            f"{delivery.status}. `premia status` lists those in use."
        )
    events.record(warehouse, "retracted", "delivery", delivery.delivery, reason, actor)
    refresh_set_aside(warehouse)
    return delivery


def retract_again(warehouse: Warehouse, lost: Sequence[Retraction], actor: str | None) -> None:
    """Repeats retractions that the warehouse has lost, also of files that it never loaded."""
    newest = {(row.kind, row.content_hash, row.period): row.delivery for row in all_of(warehouse)}
    for one in lost:
        delivery = newest.get(one.content, 0)
        subject = "delivery" if delivery else "workspace"
        details = {"kind": one.kind, "content_hash": one.content_hash, "period": one.period}
        events.record(warehouse, "retracted", subject, delivery, one.note, actor, details=details)
    if any(one.content in newest for one in lost):
        refresh_set_aside(warehouse)


def refresh_set_aside(warehouse: Warehouse) -> Relations:
    """Rewrites set_aside_rows. Returns the relations that it used, for the caller to reuse."""
    rows = rows_of(warehouse, warehouse.value("deliveries/in_use"))
    table = rows.materialize("set_aside")
    warehouse.connection.execute(
        f"DELETE FROM set_aside_rows; INSERT INTO set_aside_rows FROM {table}"
    )
    seal_set_aside(warehouse)
    return rows
