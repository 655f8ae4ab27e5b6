"""Adds deliveries to the warehouse, and takes them out of use.

Refuses claims whose amounts, from one row to the next, contradict the setting `rows`.

A step is a claim's row seen beside its previous one, in the same delivery or an earlier one.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import pyarrow as pa

from ...core.errors import DataError, SettingsError
from ...core.progress import Activity, stage
from ...core.settings import MATERIAL
from ...core.sources import Kind
from ...core.text import printable
from ..book.relations import Relations, rows_of
from ..storage import clock
from ..storage.staged import Staged, staged_batches
from ..storage.warehouse import Row, Warehouse
from . import events
from .resends import find_resend
from .seals import append_all_sealed, seal_set_aside

_ROW_TABLES: dict[Kind, str] = {
    "exposures": "exposure_rows",
    "claims": "claim_rows",
    "totals": "total_rows",
}
_FEWEST_REPEATS = 5

_FEW, _MANY = 5, 20  # steps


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
        append_all_sealed(warehouse, "delivery", new)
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


def refuse_repeats(warehouse: Warehouse, new: Mapping[int, Arrival]) -> None:
    """Claims without ids always add, so a file that is sent again would count them twice."""
    in_use = warehouse.rows("deliveries/claim_days")
    for own in in_use:
        arrival = new.get(own["delivery"])
        earlier = [other["delivery"] for other in in_use if _may_repeat(own, other)]
        if arrival and not arrival.rereads and earlier:
            _refuse_repeats_of(warehouse, own["delivery"], earlier, arrival.path.name)


def _may_repeat(new: Row, other: Row) -> bool:
    return (
        other["arrival"] < new["arrival"]
        and (new["lacks_ids"] or other["lacks_ids"])
        and max(new["first_day"], other["first_day"]) <= min(new["last_day"], other["last_day"])
    )


def _refuse_repeats_of(warehouse: Warehouse, delivery: int, others: list[int], file: str) -> None:
    for revalued, fewest in ((False, 1), (True, _FEWEST_REPEATS)):
        earlier = warehouse.rows(
            "deliveries/repeats", delivery=delivery, earlier=others, revalued=revalued
        )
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


def refuse_mixed_currencies(warehouse: Warehouse, new: Collection[int]) -> None:
    """For settings without exchange rates. Blanks pass for a currency that most amounts name."""
    in_use = [row for row in all_of(warehouse) if row.status == "in_use"]
    amounts: Counter[str] = Counter()
    first: dict[str, Delivery] = {}
    latest = None
    for row in sorted(in_use, key=lambda row: row.delivery in new):
        for code, used in json.loads(row.profile).get("currencies", {}).items():
            amounts[code] += used["amounts"]
            first.setdefault(code, row)
            latest = row
    named = [code for code in amounts if code]
    if not (named and latest and latest.delivery in new):
        return
    cure = "Under [claims] in premia.toml, say what one unit of each is worth: exchange_rates ="
    if len(named) > 1:
        one, other = (json.dumps(code[:60], ensure_ascii=False) for code in named[:2])
        raise DataError(
            f"{first[named[1]].file}: its amounts are in another currency than those of "
            f"{first[named[0]].file}: {other} and not {one}.\n"
            f"{cure} {{ {one} = 1, {other} = … }}. To price only one currency, choose it with "
            "keep, or leave this file out."
        )
    if amounts[""] > amounts[named[0]]:
        one = json.dumps(named[0][:60], ensure_ascii=False)
        raise DataError(
            f"{latest.file}: most of the book's amounts name no currency, so they may be in "
            f"another than the {amounts[named[0]]:,} that are in {one}.\n{cure} "
            f'{{ "" = 1, {one} = … }}.'
        )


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


def refresh_set_aside(warehouse: Warehouse) -> Relations:
    """Returns the relations of the deliveries in use, some of which are now at hand."""
    rows = rows_of(warehouse, warehouse.value("deliveries/in_use"))
    table = rows.materialize("set_aside")
    warehouse.connection.execute(
        f"DELETE FROM set_aside_rows; INSERT INTO set_aside_rows FROM {table}"
    )
    seal_set_aside(warehouse)
    return rows


def refuse_undeclared_movements(warehouse: Warehouse, new: Collection[int]) -> None:
    """Read as claims, each movement would replace its claim's total."""
    suspects = list(filter(_moves, warehouse.rows("deliveries/claim_steps", movements=False)))
    if sum(row["replaced_share"] for row in suspects) <= MATERIAL:
        return
    for row in suspects:
        if row["delivery"] in new:
            raise DataError(
                f"{row['file']}: of {row['steps']:,} rows that follow an earlier row of their "
                f"claim, {row['falls'] + row['nils']:,} are negative, nil or under half of it. "
                "They look like movements, but each would replace its claim's amount.\n"
                'Set rows = "movements" under [claims] in premia.toml if a claim\'s rows add up, '
                'or rows = "claims" if each row is the whole claim as it stood.'
            )


def refuse_restated_movements(warehouse: Warehouse, new: Collection[int]) -> None:
    """Read as movements, an extract or a movement that is sent again would count twice."""
    otherwise = "If they are further movements, use `premia ingest FILE --allow-repeats`."
    for row in warehouse.rows("deliveries/claim_steps", movements=True):
        if row["delivery"] in new and _restates(row):
            raise DataError(
                f"{row['file']}: {row['unchanged']:,} rows give their claim the same amount as at "
                "the previous record date. They look like extracts, which must not be added up.\n"
                f'Set rows = "claims" under [claims] in premia.toml. {otherwise}'
            )
    for row in warehouse.rows("deliveries/repeated_movements"):
        if row["delivery"] in new and _is_resent(row):
            raise DataError(
                f"{row['file']}: {row['repeated']:,} of its {row['movements']:,} movements repeat "
                f"those of {row['earlier_file']} (delivery {row['earlier']}), and would "
                "count twice.\n"
                f"To restate that file, use `premia ingest FILE --replaces {row['earlier']}`. If "
                "each file holds all movements so far, set cumulative = true under [claims]; if it "
                f'holds each claim as it stood, set rows = "claims". {otherwise}'
            )


def _moves(row: Row) -> bool:
    """An incurred amount is seldom negative, and seldom halves; a movement often is and does."""
    return (
        row["negatives"] >= max(2, 0.1 * row["steps"])
        or row["falls"] >= max(_FEW, 0.25 * row["steps"])
        or row["nils"] >= max(_MANY, 0.75 * row["steps"])
    )


def _restates(row: Row) -> bool:
    """Instalments are equal too, but do not all fall on a few days."""
    return row["unchanged"] >= max(_MANY, 0.4 * row["steps"], 10 * row["record_dates"])


def _is_resent(row: Row) -> bool:
    """Undated movements are often equal by right, so nearly a whole delivery must come again."""
    repeated, dated = row["repeated"], row["dated"]
    if repeated >= 0.8 * max(row["movements"], row["earlier_movements"]):  # the same file
        return repeated >= (2 if dated else _FEW)
    if dated:
        return repeated >= max(_FEW, MATERIAL * row["movements"])
    return repeated >= max(_MANY, 0.8 * row["earlier_movements"])
