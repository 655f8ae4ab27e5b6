"""The gates that look for rows that were dropped, are blank or have changed."""

from collections.abc import Iterator
from statistics import median

from ...sql.storage.warehouse import Row
from ..load.validation import column_history
from .check import Finding, OpenBook, record_gate, weight_of

_UNSENT_CLAIMS = """
-- A row per delivery of claims that a later one sends again but for some claims, which still
-- count. A file that reaches a later quarter is an update, and need not repeat closed claims.
WITH sent AS (
    SELECT DISTINCT claim, delivery
    FROM claim_states
    WHERE claim_id IS NOT NULL AND NOT movements
        AND (SELECT count(*) FROM used WHERE kind = 'claims') > 1
),
files AS (
    SELECT delivery, file, period_end(day, 3) AS reaches, count(*) AS claims
    FROM sent
    JOIN used USING (delivery)
    JOIN claim_deliveries USING (delivery)
    GROUP BY ALL
),
restated AS (
    SELECT sent.delivery, claims.delivery AS later, count(*) AS repeated
    FROM sent
    JOIN claims USING (claim)
    WHERE sent.delivery <> claims.delivery
    GROUP BY ALL
)
SELECT
    restated.delivery,
    old.file,
    later,
    new.file AS later_file,
    min(line) AS line,
    count(*) AS claims,
    exact_sum(least(coalesce(amount, $mean_claim), $claim_limit)) AS cost
FROM restated
JOIN files AS old ON old.delivery = restated.delivery
JOIN files AS new ON new.delivery = later
JOIN claims ON claims.delivery = restated.delivery AND state = 'kept'
WHERE 2 * repeated > greatest(old.claims, new.claims) AND new.reaches <= old.reaches
GROUP BY ALL
ORDER BY 1, 3
"""

_UNSENT_COVER = """
-- A row per delivery of cover that a later one sends again but for some lines, which still count.
WITH files AS (
    SELECT delivery, arrival, file, period_end(max(first_day), 3) AS reaches, count(*) AS lines
    FROM exposure_rows
    JOIN used USING (delivery)
    GROUP BY ALL
),
restated AS (
    SELECT old.delivery, new.delivery AS later, count(DISTINCT old.line) AS repeated
    FROM (FROM exposure_rows SEMI JOIN superseded USING (delivery, line)) AS old
    JOIN (FROM exposure_rows SEMI JOIN used USING (delivery)) AS new
        USING (policy_id, first_day, months)
    WHERE old.risk_id IS NOT DISTINCT FROM new.risk_id
    GROUP BY ALL
)
SELECT
    restated.delivery,
    old.file,
    later,
    new.file AS later_file,
    min(line) AS line,
    count(*) AS lines,
    count(DISTINCT policy_id) / (SELECT count(DISTINCT policy_id) FROM cover) AS share
FROM restated
JOIN files AS old ON old.delivery = restated.delivery
JOIN files AS new ON new.delivery = later AND new.arrival > old.arrival
JOIN cover ON cover.delivery = restated.delivery
WHERE 2 * repeated > greatest(old.lines, new.lines) AND new.reaches <= old.reaches
GROUP BY ALL
ORDER BY 1, 3
"""

_VANISHED_CLAIMS = """
-- A row per full extract after the first, with the claims on cover that the one before it had,
-- and no later one has.
WITH vanished AS (
    SELECT generation + 1 AS generation, policy_id, coalesce(amount, $mean_claim) AS amount
    FROM claim_states
    SEMI JOIN claim_cover USING (claim)
    WHERE is_last AND ends IS NOT NULL AND coalesce(amount > 0, true)
        AND first_day <= $experience_end
),
extracts AS (
    SELECT generation, arg_min(delivery, arrival) AS delivery
    FROM claim_deliveries
    GROUP BY generation
    QUALIFY generation > min(generation) OVER ()
)
SELECT
    delivery,
    file,
    count(policy_id) AS claims,
    exact_sum(if(amount > $claim_limit, $claim_limit, amount)) AS cost
FROM extracts
JOIN deliveries USING (delivery)
LEFT JOIN vanished USING (generation)
GROUP BY generation, delivery, file
ORDER BY generation
"""


@record_gate("dropped_rows", order=210, if_right="If that is as it should be")
def dropped_rows(book: OpenBook) -> Iterator[Finding]:
    """Finds rows that a file no longer has when it is sent again."""
    for row in book.delivered.rows(_UNSENT_CLAIMS):
        share = row["cost"] / book.priced_cost
        yield _unsent(row, weight_of(row["claims"], share), share)
    if book.delivered.value("SELECT EXISTS (FROM superseded)"):  # spares most books a slow query
        for row in book.delivered.rows(_UNSENT_COVER):
            weight = f"{row['lines']:,} in all, of {row['share']:.1%} of the policies"
            yield _unsent(row, weight, row["share"])
    extracts = book.experience.rows(_VANISHED_CLAIMS)
    if extracts and (newest := extracts[-1])["claims"]:
        # Some insurers' extracts leave out the claims that have closed at nil.
        usual = median([row["cost"] for row in extracts[:-1]] or [0.0])
        if newest["cost"] > 2 * usual:
            share = newest["cost"] / (book.priced_cost + newest["cost"])
            text = (
                f"{newest['file']} is a full extract, and lacks claims that the one before had "
                f"({weight_of(newest['claims'], share)}). They no longer count. Deliver the whole "
                f"extract, or use `premia retract {newest['delivery']}`."
            )
            yield Finding(str(newest["delivery"]), text, share)


def _unsent(row: Row, weight: str, share: float) -> Finding:
    text = (
        f"{row['file']}, line {row['line']}: {row['later_file']} sends most of this file again, "
        f"but not this row, which still counts ({weight}). If the later file takes its place, use "
        f"`premia retract {row['delivery']}`."
    )
    return Finding(f"{row['delivery']} {row['later']}", text, share)


_BLANK_AMOUNTS = """
-- A row per delivery in which blank amounts break the history of claims, with the share of all
-- claims that they touch. A claim may open without an amount, and a file that never writes a
-- movement of 0 says so with a blank.
WITH gapped AS (FROM claim_states SEMI JOIN (FROM claim_states WHERE amount IS NULL) USING (claim)),
blanks AS (
    SELECT claim, delivery, line
    FROM gapped
    WHERE NOT movements
    QUALIFY amount IS NULL AND count(amount) OVER (PARTITION BY claim ORDER BY step) > 0
    UNION ALL
    SELECT claim, delivery, line
    FROM claim_states
    SEMI JOIN (FROM claim_rows WHERE amount IS NULL) USING (delivery, line)
    SEMI JOIN (FROM claim_rows WHERE amount = 0) USING (delivery)
    WHERE movements
)
SELECT
    delivery,
    file,
    min(line) AS line,
    count(*) AS lines,
    count(DISTINCT claim) / (SELECT greatest(count(*), 1) FROM claims) AS share
FROM blanks
JOIN deliveries USING (delivery)
GROUP BY ALL
ORDER BY delivery
"""

_BLANK_COUNTS = """
-- A row per delivery of cover in which some counts are blank, with the share of the book's years
-- that they are for. In a file that never writes 0, a blank is its way to say so.
SELECT
    delivery,
    file,
    min(line) FILTER (claim_count IS NULL) AS line,
    count(*) - count(claim_count) AS lines,
    exact_sum(if(claim_count IS NULL, years, 0)) / (SELECT years FROM earned_years) AS share
FROM earned
JOIN used USING (delivery)
WHERE years > 0
GROUP BY delivery, file
HAVING lines > 0 AND bool_or(claim_count = 0)
ORDER BY delivery
"""


@record_gate("blank_cells", order=220, if_right="If the blanks are meant")
def blank_cells(book: OpenBook) -> Iterator[Finding]:
    for row in book.experience.rows(_BLANK_AMOUNTS):
        text = (
            f"{row['file']}, line {row['line']}: the amount is blank in {row['lines']:,} rows, "
            f"which breaks the history of {row['share']:.1%} of the claims. Load the file with "
            f"its amounts, with `premia ingest FILE --replaces {row['delivery']}`."
        )
        yield Finding(str(row["delivery"]), text, row["share"])
    # Blank counts lose claims only as far as claims are counted, and not listed.
    for row in book.experience.rows(_BLANK_COUNTS) if book.unlisted else ():
        text = (
            f"{row['file']}, line {row['line']}: claim_count is blank in {row['lines']:,} rows, "
            f"with {row['share']:.1%} of the cover, though other rows say 0. They count as "
            "claim-free. Send them again with their counts."
        )
        share = row["share"] * book.unlisted / max(book.claims, 1)
        yield Finding(str(row["delivery"]), text, share)


@record_gate("changed_columns", order=115, if_right="If the policies really changed so")
def changed_columns(book: OpenBook) -> Iterator[Finding]:
    for change in column_history.changed_columns(book.delivered, book.settings.model):
        yield Finding(change.subject, change.text, change.share)
