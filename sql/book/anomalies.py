"""What the rows themselves show of claims that are lost or count twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from statistics import median
from typing import Self

from ...core.pricing.anomalies import Anomaly
from ..storage.warehouse import Row
from .relations import Relations
from .scope import Records

_UNPRICED = {
    "quarantined": "are quarantined",
    "no_cover": "name a policy without cover",
    "no_policy": "name no policy",
}


@dataclass(frozen=True)
class Costs:
    """Weighs rows by their limited cost. A claim of unknown size costs the mean one."""

    records: Records
    limit: float
    claims: int
    unlisted: int
    mean_claim: float

    @classmethod
    def of(cls, records: Records, limit: float | None) -> Self:
        found = records.relations.given(claim_limit=limit or inf).row("priced_claims")
        return cls(records, limit or inf, **found)

    @property
    def priced(self) -> float:
        return max(self.claims, 1) * self.mean_claim

    def rows(self, name: str, relations: Relations | None = None) -> list[Row]:
        rows = (relations or self.records.relations).given(claim_limit=self.limit).rows(name)
        return [row | {"cost": row["cost"] + row["unsized"] * self.mean_claim} for row in rows]


def unpriced_cost(costs: Costs) -> list[Anomaly]:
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


def doubled_claims(costs: Costs) -> Iterator[Anomaly]:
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


def doubled_cover(records: Records) -> Iterator[Anomaly]:
    for row in records.relations.rows("doubled_cover"):
        text = (
            f"{row['file']}, line {row['line']}: {row['earlier_file']} already covers this "
            f"policy for these days, and both count ({row['lines']:,} in all, with "
            f"{row['share']:.1%} of the cover). To restate cover, keep its risk_id and its start, "
            f"or use `premia retract {row['earlier']}`. For fleets, set exposures.overlaps = "
            '"add".'
        )
        yield Anomaly(f"{row['earlier']} {row['delivery']}", text, row["share"])


def dropped_rows(costs: Costs) -> Iterator[Anomaly]:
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


def blank_cells(costs: Costs) -> Iterator[Anomaly]:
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
