"""Adds deliveries to the warehouse, and takes them out of use."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import DataError, SettingsError
from ...core.sources import Kind
from ..book.rows import rows_of
from ..storage import clock
from ..storage.staged import Staged
from ..storage.warehouse import BATCH_ROWS, Row, Warehouse
from . import events
from .seals import seal, seal_set_aside

_ROW_TABLES: dict[Kind, str] = {
    "exposures": "exposure_rows",
    "claims": "claim_rows",
    "totals": "total_rows",
}
_FEWEST_REPEATS = 5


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


def add(warehouse: Warehouse, arrival: Arrival, staged: Staged) -> int:
    delivery = warehouse.value("deliveries/next")
    row = {
        "delivery": delivery,
        "arrival": arrival.rereads or delivery,
        "kind": arrival.kind,
        "file": _printable(arrival.path.name),
        "path": _printable(arrival.origin or str(arrival.path)),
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
    warehouse.append("deliveries", [row])
    warehouse.append(
        "validation_results", [vars(c) | {"delivery": delivery} for c in staged.checks]
    )
    _copy(warehouse, staged.rows, _ROW_TABLES[arrival.kind], delivery)
    _copy(warehouse, staged.quarantine, "invalid_rows", delivery)
    seal(warehouse, "delivery", delivery)
    reason = "read again with other settings" if arrival.rereads else "new file"
    events.record(warehouse, "loaded", "delivery", delivery, reason)
    return delivery


def refuse_repeats(warehouse: Warehouse, delivery: int, file: str) -> None:
    """Claims without ids always add, so a file that is sent again would count them twice."""
    for revalued, fewest in ((False, 1), (True, _FEWEST_REPEATS)):
        earlier = warehouse.rows("deliveries/repeats", delivery=delivery, revalued=revalued)
        repeated = sum(row["repeated"] for row in earlier)
        if repeated >= fewest and _is_mostly(repeated, earlier):
            first, claims = earlier[0], earlier[0]["new_claims"]
            raise DataError(
                f"{file}: {min(repeated, claims):,} of its {claims:,} claims repeat those of "
                f"{first['file']} (delivery {first['delivery']})"
                f"{' by policy and day' if revalued else ''}. Without an id on both, they "
                "would count twice.\n"
                f"To restate that file, use `premia ingest FILE --replaces {first['delivery']}`. "
                "If each file is a full extract, set cumulative = true under [claims]. If they are "
                "distinct claims, use `premia ingest FILE --allow-repeats`."
            )


def _is_mostly(repeated: int, earlier: Sequence[Row]) -> bool:
    """Whether the repeats are most of the new file, or nearly all of an earlier one."""
    return repeated > earlier[0]["new_claims"] / 2 or any(
        row["repeated"] >= max(_FEWEST_REPEATS, 0.8 * row["earlier_claims"]) for row in earlier
    )


def find(known: Sequence[Row], name: str) -> Row:
    """A delivery by its number or, if only one in use has it, by its file's name."""
    found = [row for row in known if str(row["delivery"]) == name] or [
        row for row in known if row["file"] == Path(name).name and row["status"] == "in_use"
    ]
    if len(found) > 1:
        numbers = ", ".join(str(row["delivery"]) for row in found)
        raise SettingsError(f'Deliveries {numbers} are all named "{name}". Give the number of one.')
    if not found:
        raise SettingsError(f'There is no delivery "{name}". `premia status` lists them.')
    return found[0]


def retract(warehouse: Warehouse, name: str, reason: str, actor: str | None) -> Row:
    delivery = find(warehouse.rows("deliveries/all"), name)
    if delivery["status"] != "in_use":
        raise SettingsError(
            f"Delivery {delivery['delivery']} ({delivery['file']}) is already "
            f"{delivery['status']}. `premia status` lists those in use."
        )
    events.record(warehouse, "retracted", "delivery", delivery["delivery"], reason, actor)
    refresh_set_aside(warehouse)
    return delivery


def refresh_set_aside(warehouse: Warehouse) -> None:
    table = rows_of(warehouse, warehouse.value("deliveries/in_use")).materialize("set_aside")
    warehouse.connection.execute(
        f"DELETE FROM set_aside_rows; INSERT INTO set_aside_rows FROM {table}"
    )
    seal_set_aside(warehouse)


def _copy(warehouse: Warehouse, source: Path, table: str, delivery: int) -> None:
    # Arrow opens the file, since DuckDB would take * or [ in the workspace's path for a pattern.
    with source.open("rb") as file:
        stored = pq.ParquetFile(file)
        batches = stored.iter_batches(BATCH_ROWS)
        with warehouse.registered(
            "staged", pa.RecordBatchReader.from_batches(stored.schema_arrow, batches)
        ):
            warehouse.connection.execute(
                f"INSERT INTO {table} BY NAME SELECT {delivery:d} AS delivery, * FROM staged"
            )


def _printable(name: str) -> str:
    """A file's name need not be UTF-8."""
    return name.encode(errors="replace").decode()
