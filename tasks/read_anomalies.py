"""Gathers what speaks against the records being whole, for the gates to judge."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from ..core.model.daily import Daily
from ..core.pricing.anomalies import Anomaly, judge
from ..core.pricing.claim_gates import UnendedFile, silent_movements
from ..core.pricing.gates import Gate
from ..core.settings import Settings
from ..sql.book import anomalies
from ..sql.book.relations import Relations
from ..sql.book.scope import Records
from ..sql.storage.warehouse import Row
from .files.readings import columns_in_doubt, columns_now_read, has_other_rates, reading_of

# The settings under which a file that can be read either way gives other rows.
_MEANING = (
    *("keep", "columns", "sheet", "decimal", "date_order", "date_format", "divide_amounts"),
    *("recode", "rows", "overlaps", "exposure_unit", "end_date_inclusive", "counts_include_nil"),
)
_AS_IF_UNSET = {"overlaps": "add", "exposure_unit": "years", "divide_amounts": {}}


@dataclass(frozen=True, eq=False)
class Anomalies:
    unpriced: list[Anomaly] | None  # None for a book without cover
    by_gate: Mapping[str, list[Anomaly]]
    readings: Gate | None
    daily: Daily | None
    months: int  # the length of the book's period
    unended: list[UnendedFile]
    newest_claims: tuple[int, int]  # those that wait for cover, and all
    settled: Mapping[str, list[str]]


def read_anomalies(records: Records, settings: Settings, as_for: Row | None) -> Anomalies:
    """For a refit, `as_for` is the stored version: approvals after it have settled nothing."""
    costs = anomalies.Costs.of(records, settings.pricing.limit)
    unpriced = anomalies.unpriced_cost(costs) if records.outline.has_cover else None
    settled = defaultdict(list)
    for row in records.rows.given(before=as_for and as_for["version"]).rows("settled"):
        settled[row["gate"]].append(row["subject"])
    if as_for:
        readings = _stored_readings(records.rows, as_for)
    else:
        stale = list(_read_otherwise(records.rows, settings))
        readings = judge("readings", stale, settled["readings"], "If each was read correctly")
    movements = records.daily("movement_spans")
    newest = records.relations.row("newest_claims")
    return Anomalies(
        unpriced,
        by_gate={
            "missing_periods": list(silent_movements(movements)) if movements else [],
            "doubled_claims": list(anomalies.doubled_claims(costs)),
            "doubled_cover": list(anomalies.doubled_cover(records)),
            "dropped_rows": list(anomalies.dropped_rows(costs)),
            "blank_cells": list(anomalies.blank_cells(costs)),
        },
        readings=readings,
        daily=records.daily(),
        months=records.outline.months,
        unended=[UnendedFile(**row) for row in records.rows.rows("unended_files")],
        newest_claims=(newest["waiting"], newest["claims"]),
        settled=settled,
    )


def has_same_readings(records: Records, settings: Settings, version: Row) -> bool:
    """Whether the settings disagree with the same deliveries as when the version was made."""
    stored = _stored_readings(records.rows, version)
    now = _read_otherwise(records.rows, settings)
    return {anomaly.subject for anomaly in now} == set((stored and stored.subjects) or ())


def _stored_readings(rows: Relations, version: Row) -> Gate | None:
    """A version does not store the settings of files, so only its own gate can speak of them."""
    stored = rows.given(version=version["version"]).rows("stored_gates")
    return next((Gate(**row) for row in stored if row["gate"] == "readings"), None)


def _read_otherwise(rows: Relations, settings: Settings) -> Iterator[Anomaly]:
    for row in rows.rows("readings"):
        kind, file, number = row["kind"], row["file"], row["delivery"]
        again = (
            "Put it back where the settings find it, or read it again with `premia ingest FILE`."
        )
        earlier = f"{file} (delivery {number}) was read by an earlier release, without"
        if not json.loads(row["reading"]).get("strict"):
            yield Anomaly(f"{number} unchecked", f"{earlier} today's columns and checks. {again}")
        elif names := " and ".join(columns_now_read(row)):
            yield Anomaly(f"{number} unread {names}", f"{earlier} its column {names}. {again}")
        elif names := " or ".join(columns_in_doubt(row)):
            yield Anomaly(
                f"{number} unexamined {names}",
                f"{earlier} any column {names} that it may have, and the file is gone. {again}",
            )
        if not settings.source(kind).model_fields_set:  # these settings say nothing of such files
            continue
        then, now = (_meaning(text, file) for text in (row["reading"], reading_of(kind, settings)))
        changed = [name for name in _MEANING if then.get(name) != now.get(name)]
        if has_other_rates(row, settings):
            changed.append("exchange_rates")
            now["exchange_rates"] = settings.claims.exchange_rates
        if changed:
            yield Anomaly(
                f"{number} {json.dumps(now, sort_keys=True)}",
                f"{file} (delivery {number}) was read with another {' and '.join(changed)} than "
                f"[{'claims' if changed == ['exchange_rates'] else kind}] has now. Read it again "
                f"with `premia ingest FILE`, or use `premia retract {number}`.",
            )


def _meaning(reading: str, file: str) -> dict[str, Any]:
    given = json.loads(reading)
    divisors = given.get("divide_amounts", {}).items()
    given["divide_amounts"] = {p: d for p, d in divisors if p == file or fnmatchcase(file, p)}
    return {n: v for n, v in given.items() if n in _MEANING and v != _AS_IF_UNSET.get(n)}
