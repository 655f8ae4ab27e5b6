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
from .files.inbox import reading_of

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
        kind, file = row["kind"], row["file"]
        if not json.loads(row["reading"]).get("strict"):
            yield Anomaly(
                f"{row['delivery']} unchecked",
                f"{file} (delivery {row['delivery']}) was read by an earlier release, without "
                "today's columns and checks. Put it back where the settings find it, or read it "
                "again with `premia ingest FILE`.",
            )
            continue
        if not settings.source(kind).model_fields_set:  # these settings say nothing of such files
            continue
        then, now = (_meaning(text, file) for text in (row["reading"], reading_of(kind, settings)))
        if changed := [name for name in _MEANING if then.get(name) != now.get(name)]:
            yield Anomaly(
                f"{row['delivery']} {json.dumps(now, sort_keys=True)}",
                f"{file} (delivery {row['delivery']}) was read with another "
                f"{' and '.join(changed)} than [{kind}] has now. Read it again with "
                f"`premia ingest FILE`, or use `premia retract {row['delivery']}`.",
            )


def _meaning(reading: str, file: str) -> dict[str, Any]:
    given = json.loads(reading)
    divisors = given.get("divide_amounts", {}).items()
    given["divide_amounts"] = {p: d for p, d in divisors if p == file or fnmatchcase(file, p)}
    return {n: v for n, v in given.items() if n in _MEANING and v != _AS_IF_UNSET.get(n)}
