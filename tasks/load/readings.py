"""How a delivery was read, and whether today's settings and release would read it otherwise."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ...core.columns import COLUMNS, Kind
from ...core.errors import DataError, SettingsError
from ...core.settings import Settings
from ...sql.ledger.deliveries import Delivery
from ...sql.storage.files import sha256_of
from ...sql.storage.warehouse import Row
from .columns.layout import find_layout
from .formats.cells import fold

# Release 2 kept no record of the columns that it left unread. These are all that it knew.
_OF_RELEASE_2: dict[Kind, str] = {
    "exposures": """policy_id risk_id period start_date end_date cancellation_date exposure
        claim_count tariff claim_cost charged_premium""",
    "claims": """policy_id claim_id accident_date period amount risk_id report_date record_date paid
        outstanding""",
    "totals": "period claim_count exposure",
}


def reading_of(kind: Kind, settings: Settings) -> str:
    """The settings by which such a file is read, as JSON.

    Only settings that were given count, so that a new release's defaults re-read nothing.
    """
    reading = settings.source(kind).model_dump(
        exclude_defaults=True,
        exclude={"files", "database", "query", "period", "control_totals", "exchange_rates"},
    )
    of_model = {
        "segment_by",
        *(("rating_factors", "numeric_factors") if kind == "exposures" else ()),
    }
    reading |= settings.model.model_dump(exclude_defaults=True, include=of_model)
    if kind == "exposures" and settings.reported_columns:
        reading["report_by"] = settings.reported_columns
    reading["strict"] = True  # deliveries of earlier releases that lack this mark are read again
    return json.dumps(reading, sort_keys=True, default=str)


def is_read_otherwise(delivery: Delivery, settings: Settings) -> bool:
    return (
        delivery.reading != reading_of(delivery.kind, settings)
        or has_other_rates(delivery, settings)
        or bool(columns_now_read(delivery))
    )


def has_other_rates(delivery: Delivery, settings: Settings) -> bool:
    """Whether the exchange rate of any of the delivery's own currencies has changed."""
    rates, profile = settings.claims.exchange_rates, json.loads(delivery.profile)
    if "unread" not in profile:  # an earlier release noted no currencies
        return bool(rates) and delivery.kind != "totals"
    return any(
        used["rate"] != rates.get(code, None if code and rates else 1)
        for code, used in profile.get("currencies", {}).items()
    )


def unread_marks(header: Iterable[str], kind: Kind) -> list[str]:
    """Hashes of the headers that this release does not know, for a later release that may."""
    return sorted(set(map(_mark, header)) - set(map(_mark, COLUMNS[kind])))


def columns_now_read(delivery: Delivery) -> list[str]:
    """The columns that the file has, and that the release which loaded it did not know."""
    return _known_among(_unread(delivery) or (), delivery.kind)


def columns_in_doubt(delivery: Delivery, unread_in_kind: list[str] | None) -> list[str]:
    """Those that a file of release 2 may have had, if it is gone. Files of its kind that could be
    examined speak for it.
    """
    if not is_unexamined(delivery):
        return []
    if unread_in_kind is None:
        return _new_since_release_2(delivery.kind)
    return _known_among(unread_in_kind, delivery.kind)


def is_unexamined(delivery: Delivery) -> bool:
    """Whether release 2 loaded it, and its file has not been opened since."""
    is_checked = json.loads(delivery.reading).get("strict")
    is_new = bool(_new_since_release_2(delivery.kind))
    return bool(is_checked) and is_new and _unread(delivery) is None


def examine(
    known: Sequence[Delivery], at_hand: Mapping[str, Path], settings: Settings
) -> list[Row]:
    """Rows for the table unread_columns. `at_hand` are files by their content's hash."""
    examined = []
    newest = {row.arrival: row for row in known}.values()
    for row in filter(is_unexamined, newest):
        is_in_use = row.status == "in_use"
        # A full extract that has been replaced still shows how claims develop.
        path = at_hand.get(row.content_hash) if is_in_use or row.cumulative else None
        with suppress(DataError, SettingsError, OSError):  # then the gate `readings` speaks
            if is_in_use and not path and (origin := Path(row.path)).is_file():
                path = origin if sha256_of(origin) == row.content_hash else None
            if path:
                unread = _unread_by_release_2(path, row.kind, settings)
                examined.append({"delivery": row.delivery, "unread": unread})
    return examined


def _unread_by_release_2(path: Path, kind: Kind, settings: Settings) -> list[str]:
    from .formats.opening import open_source

    table = open_source(path, kind, settings)
    new = find_layout(table, kind, settings).among(_new_since_release_2(kind))
    return [*unread_marks(table.header, kind), *map(_mark, new)]


def _new_since_release_2(kind: Kind) -> list[str]:
    return [name for name in COLUMNS[kind] if name not in _OF_RELEASE_2[kind].split()]


def _unread(delivery: Delivery) -> list[str] | None:
    return json.loads(delivery.profile).get("unread", delivery.unread)


def _known_among(marks: Collection[str], kind: Kind) -> list[str]:
    return [name for name in COLUMNS[kind] if _mark(name) in marks]


def _mark(name: str) -> str:
    """A header's hash. The header is not stored, since it may be a row of personal data."""
    return hashlib.sha256(fold(name).encode()).hexdigest()[:8]
