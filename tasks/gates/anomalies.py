"""Gathers what speaks against the records being whole, for the gates to judge."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from math import inf
from statistics import median
from typing import Any, Self

from ...core.model.daily import Daily
from ...core.settings import Settings
from ...sql.book.relations import Relations
from ...sql.ledger.deliveries import Delivery
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Row
from ..book.scope import BookRecords
from ..load.readings import columns_in_doubt, columns_now_read, has_other_rates, reading_of
from .claim_gates import UnendedFile, silent_movements
from .gates import Anomaly, Gate, judge

_UNPRICED = {
    "quarantined": "are quarantined",
    "no_cover": "name a policy without cover",
    "no_policy": "name no policy",
}

# The settings under which a file that can be read either way gives other rows.
_MEANING = (
    *("keep", "columns", "sheet", "decimal", "date_order", "date_format", "divide_amounts"),
    *("recode", "rows", "overlaps", "exposure_unit", "end_date_inclusive", "counts_include_nil"),
)
_AS_IF_UNSET = {"overlaps": "add", "exposure_unit": "years", "divide_amounts": {}}


@dataclass(frozen=True)
class Costs:
    """Weighs rows by their limited cost. A claim of unknown size costs the mean one."""

    records: BookRecords
    limit: float
    claims: int
    unlisted: int
    mean_claim: float

    @classmethod
    def of(cls, records: BookRecords, limit: float | None) -> Self:
        found = records.relations.bind(claim_limit=limit or inf).row("priced_claims")
        return cls(records, limit or inf, **found)

    @property
    def priced(self) -> float:
        return max(self.claims, 1) * self.mean_claim

    def rows(self, name: str, relations: Relations | None = None) -> list[Row]:
        rows = (relations or self.records.relations).bind(claim_limit=self.limit).rows(name)
        return [row | {"cost": row["cost"] + row["unsized"] * self.mean_claim} for row in rows]


def _unpriced_cost(costs: Costs) -> list[Anomaly]:
    """Each share is of all cost, priced or not.

    Claims that cover counts and no file lists are taken to be those without a policy, and then
    those in quarantine. The former's amounts inform the mean claim, and the latter's do not.
    """
    rows, spare = costs.rows("unpriced_claims"), costs.unlisted
    for cause in ("no_policy", "quarantined"):
        own = [row for row in rows if row["cause"] == cause]
        claims, cost = (sum(row[name] for row in own) for name in ("claims", "cost"))
        counted = min(claims, spare)
        if counted and cost > 0:
            priced = counted / claims if cause == "no_policy" else counted * costs.mean_claim / cost
            for row in own:
                row["cost"] *= max(1 - priced, 0.0)
        spare -= counted
    rows = [row for row in rows if row["cost"] > 0]
    total = costs.priced + sum(row["cost"] for row in rows)
    return [
        Anomaly(
            row["cause"],
            f"rows of {row['file']} that {_UNPRICED[row['cause']]} (from line {row['line']})",
            row["cost"] / total,
        )
        for row in rows
    ]


def _doubled_claims(costs: Costs) -> Iterator[Anomaly]:
    for row in costs.rows("doubled_claims"):
        share = row["cost"] / costs.priced
        place, weight = f"{row['file']}, line {row['line']}", _weight(row["claims"], share)
        if row["cause"] == "moved":
            text = (
                f"{place}: this claim comes again in {row['later_file']} under another policy, "
                "and both pay for it "
                f"({weight}). To move a claim, send its old row with an amount of 0, or use "
                f"`premia ingest FILE --replaces {row['delivery']}`."
            )
        else:
            text = (
                f"{place}: this claim has no id, and repeats another's policy, day and amount "
                f"({weight}). Load the file without the repeats, with `premia ingest FILE "
                f"--replaces {row['delivery']}`."
            )
        yield Anomaly(f"{row['cause']} {row['delivery']} {row['later']}", text, share)
    for row in costs.rows("repeated_blocks", costs.records.rows):
        share = row["cost"] / costs.priced
        text = (
            f"{row['file']}, line {row['line']}: the movements from line {row['twin']} come again, "
            f"and add up ({_weight(row['lines'], share)}). Load the file without the repeats, "
            f"with `premia ingest FILE --replaces {row['delivery']}`."
        )
        yield Anomaly(f"block {row['delivery']}", text, share)


def _doubled_cover(records: BookRecords) -> Iterator[Anomaly]:
    for row in records.relations.rows("doubled_cover"):
        text = (
            f"{row['file']}, line {row['line']}: {row['earlier_file']} already covers this "
            f"policy for these days, and both count ({row['lines']:,} in all, with "
            f"{row['share']:.1%} of the cover). To restate cover, keep its risk_id and its start, "
            f"or use `premia retract {row['earlier']}`. For fleets, set exposures.overlaps = "
            '"add".'
        )
        yield Anomaly(f"{row['earlier']} {row['delivery']}", text, row["share"])


def _dropped_rows(costs: Costs) -> Iterator[Anomaly]:
    """Rows that a file which is sent again no longer has."""
    rows = costs.records.rows
    for row in costs.rows("unsent_claims", rows):
        share = row["cost"] / costs.priced
        yield _unsent(row, _weight(row["claims"], share), share)
    for row in rows.rows("unsent_cover") if rows.value("has_superseded") else ():
        weight = f"{row['lines']:,} in all, of {row['share']:.1%} of the policies"
        yield _unsent(row, weight, row["share"])
    extracts = costs.rows("vanished_claims")
    if extracts and (newest := extracts[-1])["claims"]:
        # Some insurers' extracts leave out the claims that have closed at nil.
        usual = median([row["cost"] for row in extracts[:-1]] or [0.0])
        if newest["cost"] > 2 * usual:
            share = newest["cost"] / (costs.priced + newest["cost"])
            text = (
                f"{newest['file']} is a full extract, and lacks claims that the one before had "
                f"({_weight(newest['claims'], share)}). "
                "They no longer count. Deliver the whole extract, or use "
                f"`premia retract {newest['delivery']}`."
            )
            yield Anomaly(str(newest["delivery"]), text, share)


def _unsent(row: Row, weight: str, share: float) -> Anomaly:
    text = (
        f"{row['file']}, line {row['line']}: {row['later_file']} sends most of this file again, "
        f"but not this row, which still counts ({weight}). If the later file takes its place, use "
        f"`premia retract {row['delivery']}`."
    )
    return Anomaly(f"{row['delivery']} {row['later']}", text, share)


def _blank_cells(costs: Costs) -> Iterator[Anomaly]:
    for row in costs.records.relations.rows("blank_amounts"):
        text = (
            f"{row['file']}, line {row['line']}: the amount is blank in {row['lines']:,} rows, "
            f"which breaks the history of {row['share']:.1%} of the claims. Load the file with "
            f"its amounts, with `premia ingest FILE --replaces {row['delivery']}`."
        )
        yield Anomaly(str(row["delivery"]), text, row["share"])
    # Blank counts lose claims only as far as claims are counted, and not listed.
    for row in costs.records.relations.rows("blank_counts") if costs.unlisted else ():
        text = (
            f"{row['file']}, line {row['line']}: claim_count is blank in {row['lines']:,} rows, "
            f"with {row['share']:.1%} of the cover, though other rows say 0. They count as "
            "claim-free. Send them again with their counts."
        )
        yield Anomaly(
            str(row["delivery"]), text, row["share"] * costs.unlisted / max(costs.claims, 1)
        )


def _weight(claims: int, share: float) -> str:
    return f"{claims:,} in all, with {share:.1%} of the cost"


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


def read_anomalies(records: BookRecords, settings: Settings) -> Anomalies:
    """For a stored version, the approvals that came after it have settled nothing."""
    stored = records.version
    costs = Costs.of(records, settings.pricing.limit)
    unpriced = _unpriced_cost(costs) if records.contents.has_cover else None
    settled = defaultdict(list)
    for row in records.rows.bind(before=stored and stored.version).rows("settled"):
        settled[row["gate"]].append(row["subject"])
    if stored:
        readings = _stored_readings(records.rows, stored)
    else:
        stale = list(_read_otherwise(records.rows, settings))
        readings = judge("readings", stale, settled["readings"], "If each was read correctly")
    movements = records.daily("movement_spans")
    newest = records.relations.row("newest_claims")
    return Anomalies(
        unpriced,
        by_gate={
            "missing_periods": list(silent_movements(movements)) if movements else [],
            "doubled_claims": list(_doubled_claims(costs)),
            "doubled_cover": list(_doubled_cover(records)),
            "dropped_rows": list(_dropped_rows(costs)),
            "blank_cells": list(_blank_cells(costs)),
        },
        readings=readings,
        daily=records.daily(),
        months=records.contents.months,
        unended=[UnendedFile(**row) for row in records.rows.rows("unended_files")],
        newest_claims=(newest["waiting"], newest["claims"]),
        settled=settled,
    )


def has_same_readings(records: BookRecords, settings: Settings, version: StoredVersion) -> bool:
    """Whether the settings disagree with the same deliveries as when the version was made."""
    stored = _stored_readings(records.rows, version)
    now = _read_otherwise(records.rows, settings)
    return {anomaly.subject for anomaly in now} == set((stored and stored.subjects) or ())


def _stored_readings(rows: Relations, version: StoredVersion) -> Gate | None:
    """A version does not store the settings of files, so only its own gate can speak of them."""
    stored = rows.bind(version=version.version).rows("stored_gates")
    return next((Gate(**row) for row in stored if row["gate"] == "readings"), None)


def _read_otherwise(rows: Relations, settings: Settings) -> Iterator[Anomaly]:
    for row in rows.rows("readings"):
        unread_in_kind, delivery = row.pop("unread_in_kind"), Delivery(**row)
        kind, file, number = delivery.kind, delivery.file, delivery.delivery
        again = (
            "Put it back where the settings find it, or read it again with `premia ingest FILE`."
        )
        earlier = f"{file} (delivery {number}) was read by an earlier release, without"
        if not json.loads(delivery.reading).get("strict"):
            yield Anomaly(f"{number} unchecked", f"{earlier} today's columns and checks. {again}")
        elif names := " and ".join(columns_now_read(delivery)):
            yield Anomaly(f"{number} unread {names}", f"{earlier} its column {names}. {again}")
        elif names := " or ".join(columns_in_doubt(delivery, unread_in_kind)):
            yield Anomaly(
                f"{number} unexamined {names}",
                f"{earlier} any column {names} that it may have, and the file is gone. {again}",
            )
        if not settings.source(kind).model_fields_set:  # these settings say nothing of such files
            continue
        then, now = (
            _meaning(text, file) for text in (delivery.reading, reading_of(kind, settings))
        )
        changed = [name for name in _MEANING if then.get(name) != now.get(name)]
        if has_other_rates(delivery, settings):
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
