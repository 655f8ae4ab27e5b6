"""Claims that one file holds more than once, and totals that a flat file passes off as claims."""

import numpy as np
import pyarrow as pa

from ....core.errors import DataError
from ....core.settings import MATERIAL, Settings
from ..formats.cells import quoted
from .expectations import RangeSuite
from .quarantine import REPEATED
from .staged_rows import StagedRows

_CONFLICTING = "conflicting_claim"

_FAULTS = {
    REPEATED: "the same claim, with the same values, stands on an earlier line",
    _CONFLICTING: "the same policy and claim id stand on another line with other values",
}
_FEWEST_REPEATS = 5
_MOSTLY = 1 / 3  # of rows: one policy's claims share a day by chance far less often

# Grouping by a hash first leaves the costly comparison only the few rows that share one.
_DUPLICATES = """
WITH keyed AS NOT MATERIALIZED (
    SELECT *, hash(policy_id, risk_id, claim_id, record_date) AS key
    FROM rows
    WHERE claim_id IS NOT NULL
),
suspects AS (
    SELECT *, (first_day, last_day, segment, amount)::VARCHAR AS facts
    FROM keyed
    WHERE key IN (SELECT key FROM keyed GROUP BY key HAVING count(*) > 1)
)
SELECT
    line,
    amount,
    min(line) OVER claim AS first_line,
    min(facts) OVER claim <> max(facts) OVER claim AS conflicts,
    min(first_day) OVER claim <> max(first_day) OVER claim AS other_accident
FROM suspects
WINDOW claim AS (PARTITION BY policy_id, risk_id, claim_id, record_date)
QUALIFY count(*) OVER claim > 1
ORDER BY line
"""
_SIZE = "SELECT count(*) AS rows, coalesce(sum(abs(amount)), 0) AS cost FROM rows"
# Without ids, a policy and a day name a claim. Where either is missing, the amount must agree too.
_UNNAMED_REPEATS = """
WITH claims AS (
    SELECT count(DISTINCT {recorded}) AS times, max(line) AS line
    FROM rows {join}
    WHERE claim_id IS NULL
    GROUP BY
        policy_id, risk_id, first_day, last_day,
        if(policy_id IS NULL OR months > 0, amount, NULL)
)
SELECT coalesce(sum(times - 1), 0)::BIGINT AS rows, min(line) AS line FROM claims WHERE times > 1
"""

_TOTALS = """
WITH covers AS (
    SELECT
        min(line) AS line,
        sum(abs(amount)) AS cost,
        count(DISTINCT amount) = 1
            AND max(try_cast(replace(claim_count, ',', '.') AS DOUBLE)) > count(*) AS is_total
    FROM rows
    JOIN watched USING (line)
    GROUP BY policy_id, risk_id, first_day
)
SELECT min(line) FILTER (is_total) AS line, sum(cost) FILTER (is_total) / sum(cost) AS share
FROM covers
"""


def remove_duplicates(rows: StagedRows, settings: Settings, suite: RangeSuite) -> None:
    """Quarantines repeated and conflicting claims, or refuses the file where that is a guess."""
    if settings.claims.are_movements:
        return
    _refuse_unnamed_repeats(rows, settings)
    if "claim_id" not in rows.layout.columns:
        return
    for rule, fault in _FAULTS.items():
        rows.quarantine.expect(rule, fault)
    if rows.are_plainly_apart():
        return
    found = rows.query(_DUPLICATES)
    lines, conflicts = found["line"].to_numpy(), found["conflicts"].to_numpy()
    repeats = (lines > found["first_line"].to_numpy()) & ~conflicts
    _refuse_conflicts(rows, found.filter(conflicts))
    _refuse_undated_extracts(rows, lines[repeats])
    failures = suite.failures([(repeats, (0, 0)), (conflicts, (0, 0))])
    for rule, failed in zip(_FAULTS, failures, strict=True):
        rows.set_aside(rule, lines[failed])


def refuse_totals_as_claims(rows: StagedRows, settings: Settings) -> None:
    """Refuses a flat file whose amounts are the totals of several claims."""
    columns = rows.layout.columns
    if "amount" not in columns:
        return
    cure = (
        "List the file under [exposures] only, and put "
        f"claim_cost = {quoted(rows.table.header[columns['amount']])} in columns there."
    )
    if settings.exposures.row_is_policy:
        raise DataError(f"{rows.table.name}: without policy ids, its claims have no cover. {cure}")
    if "claim_count" in rows.layout.watched and not rows.layout.among(
        ["claim_id", "accident_date"]
    ):
        found = rows.figures(_TOTALS)
        if (found["share"] or 0) > MATERIAL:
            raise DataError(
                f"{rows.table.place(found['line'])}: this row counts several claims, so its amount "
                f"is their total and not one claim. Such rows hold {found['share']:.1%} of the "
                f"cost. {cure}"
            )


def _refuse_conflicts(rows: StagedRows, conflicts: pa.Table) -> None:
    if not len(conflicts):
        return
    size = rows.figures(_SIZE)
    cost = np.nansum(np.abs(conflicts["amount"].to_numpy()))
    share = cost / size["cost"] if size["cost"] else len(conflicts) / size["rows"]
    if share <= MATERIAL:
        return
    lines, firsts = conflicts["line"].to_numpy(), conflicts["first_line"].to_numpy()
    second = np.argmax(lines > firsts)
    cures = [
        'If a claim\'s rows add up, as payments or changes of reserve do, set rows = "movements".',
        f"If each row is the claim as it stood on a date, put {_how_to_map(rows, 'record_date')}.",
    ]
    if "record_date" in rows.layout.columns:
        cures[1] = "If each row is the claim as it stood, send one row for each claim and date."
    if conflicts["other_accident"].to_numpy().mean() > 0.5 or rows.header_of("risk_id"):
        cures.insert(
            0,
            f"If claim numbers restart for each vehicle, put {_how_to_map(rows, 'risk_id')}; "
            'if every row is a claim of its own, put claim_id = "" there.',
        )
    raise DataError(
        f"{rows.table.place(lines[second])}: this claim also stands on {rows.table.unit} "
        f"{firsts[second]}, with other values. {len(lines):,} such rows hold {share:.1%} of the "
        f"{'cost' if size['cost'] else 'claims'}. Say what they are under [claims].\n"
        + "\n".join(cures)
    )


def _refuse_undated_extracts(rows: StagedRows, repeats: np.ndarray) -> None:
    """Refuses many exact repeats, if they may differ in a record date that was not read."""
    if rows.header_of("record_date") and len(repeats) > MATERIAL * rows.figures(_SIZE)["rows"]:
        raise DataError(
            f"{rows.table.place(repeats[0])}: {len(repeats):,} rows repeat an earlier claim, and "
            "a column that seems to date them was not read.\n"
            f"If the file stacks several extracts, put {_how_to_map(rows, 'record_date')} under "
            '[claims]. If a claim\'s rows add up, set rows = "movements" there.'
        )


def _refuse_unnamed_repeats(rows: StagedRows, settings: Settings) -> None:
    if not rows.summary.has_blank_ids:
        return
    columns = rows.layout.columns
    declined = settings.claims.columns.get("claim_id") == ""
    if "record_date" in columns:
        recorded, join, limit = "record_date", "", MATERIAL
    elif rows.header_of("record_date"):
        recorded, join, limit = "watched.record_date", "JOIN watched USING (line)", MATERIAL
    elif {"policy_id", "accident_date"} <= set(columns) and not ("claim_id" in columns or declined):
        recorded, join, limit = "line", "", _MOSTLY
    else:
        return
    found = rows.figures(_UNNAMED_REPEATS.format(recorded=recorded, join=join))
    if found["rows"] < _FEWEST_REPEATS or found["rows"] <= limit * rows.figures(_SIZE)["rows"]:
        return
    unset = "claim_id" if recorded == "line" else "record_date"
    dated = "" if "record_date" in columns else f", and {_how_to_map(rows, 'record_date')}"
    raise DataError(
        f"{rows.table.place(found['line'])}: {found['rows']:,} rows without a claim id seem to be "
        "claims that stand on another row too, as in stacked extracts. They would count twice.\n"
        f"Under [claims] in premia.toml, put {_how_to_map(rows, 'claim_id')}{dated}. "
        'If a claim\'s rows add up, also set rows = "movements". Without ids, choose one '
        f'extract with keep. If every row is a claim of its own, put {unset} = "" in columns.'
    )


def _how_to_map(rows: StagedRows, name: str) -> str:
    return f"{name} = {quoted(rows.header_of(name) or 'its header')} in columns"
