"""The gates that look for rows that count twice, were dropped, are blank or have changed."""

from collections.abc import Iterator
from statistics import median

from ...sql.storage.warehouse import Row
from ..load.formats.cells import quoted
from ..load.validation import column_history
from .check import Finding, OpenBook, record_gate

_DOUBLED_CLAIMS = """
-- A row per cause and delivery whose claims seem to count twice, with the first such claim.
WITH kept AS (SELECT claims.*, arrival FROM claims JOIN used USING (delivery) WHERE state = 'kept'),
repeated_ids AS (SELECT hash(claim_id) AS id_hash FROM claims GROUP BY 1 HAVING count(*) > 1),
namesakes AS (  -- an id that many policies have is a serial number
    SELECT arg_min(kept, arrival) AS old, arg_max(kept, arrival) AS new
    FROM kept
    SEMI JOIN repeated_ids ON hash(claim_id) = id_hash
    WHERE claim_id IS NOT NULL AND policy_id IS NOT NULL
    GROUP BY claim_id
    HAVING count(*) = 2 AND min(policy_id) < max(policy_id) AND min(arrival) < max(arrival)
),
doubles AS (
    SELECT
        'moved' AS cause,
        old.delivery AS delivery,
        new.delivery AS later,
        old.line AS line,
        old.amount AS amount,
        coalesce(old.amount = new.amount, false)
        OR (old.first_day = new.first_day AND (old.months = 0 OR old.amount IS NULL)) AS is_alike
    FROM namesakes
    -- Two files that each number their claims from 1 agree in a day only now and then.
    QUALIFY is_alike AND avg(is_alike::INTEGER) OVER (PARTITION BY delivery, later) >= 0.5
    UNION ALL
    SELECT 'repeated', delivery, delivery, line, amount, true
    FROM kept
    JOIN (SELECT delivery, reading FROM deliveries) USING (delivery)
    WHERE claim_id IS NULL AND policy_id IS NOT NULL AND months = 0 AND amount IS NOT NULL
        AND json_extract_string(reading, '$.columns.claim_id') IS DISTINCT FROM ''
    QUALIFY row_number() OVER (PARTITION BY policy_id, first_day, amount ORDER BY arrival, line) > 1
)
SELECT
    cause,
    doubles.delivery,
    earlier_file.file,
    later,
    later_file.file AS later_file,
    min(line) AS line,
    count(*) AS claims,
    exact_sum(least(coalesce(amount, $mean_claim), $claim_limit)) AS cost
FROM doubles
JOIN used AS earlier_file ON earlier_file.delivery = doubles.delivery
JOIN used AS later_file ON later_file.delivery = later
GROUP BY ALL
ORDER BY 1, 2, 4
"""

_RENUMBERED_CLAIMS = """
-- A row per delivery that brings new ids for accidents which earlier deliveries had, if its quarter
-- has more such further claims than the book's habit and chance explain. `share` is the excess's
-- part of the cost: of all years, or of the newest year, on which the trend and the level lean.
WITH named AS (
    SELECT
        claim,
        policy_id,
        claim_id,
        least(if(amount > 0, amount, $mean_claim), $claim_limit) AS cost,
        last_day > $experience_end::DATE - 365 AND first_day <= $experience_end AS is_recent,
        hash(policy_id, first_day, if(months = 0, NULL, amount)) AS accident
    FROM claims
    WHERE state <> 'no_cover' AND claim_id IS NOT NULL AND policy_id IS NOT NULL
        AND (SELECT count(*) FROM claim_deliveries) > 1
    -- Each claim that was closed at nil may have handed its cost to one of the newest ids.
    QUALIFY row_number() OVER (PARTITION BY accident ORDER BY claim)
        <= count_if(state = 'kept') OVER (PARTITION BY accident)
),
opened AS MATERIALIZED (  -- each claim where it was first delivered
    SELECT
        named.*,
        delivery,
        arrival,
        line,
        report_date,
        period_end(delivered, 3) AS quarter,
        hash(accident, risk_id) AS own_accident
    FROM named
    JOIN claim_states USING (claim)
    WHERE step = 1
),
further AS MATERIALIZED (
    SELECT
        *,
        first_value({'id': claim_id, 'came': arrival, 'cost': cost, 'reported': report_date})
            OVER same_accident AS twin
    FROM opened
    SEMI JOIN (SELECT own_accident FROM opened GROUP BY 1 HAVING count(*) > 1) USING (own_accident)
    WINDOW same_accident AS (PARTITION BY own_accident ORDER BY arrival, line)
    QUALIFY row_number() OVER same_accident > 1
),
quarters AS (
    SELECT
        quarter,
        count(*) AS opened_claims,
        count(further.claim) AS further_claims,
        count(*) FILTER (further.twin.came < further.arrival) AS suspects
    FROM (SELECT claim, quarter FROM opened)
    LEFT JOIN further USING (claim, quarter)
    GROUP BY quarter
),
habits AS (  -- the earlier quarters show it. For the first, the later ones or else its own files do
    SELECT
        *,
        coalesce(sum(opened_claims) OVER earlier, sum(opened_claims) OVER later, opened_claims)
            AS seen,
        greatest(
            coalesce(
                sum(further_claims) OVER earlier,
                sum(further_claims) OVER later,
                further_claims - suspects
            ) * opened_claims / seen,
            avg(suspects) OVER earlier  -- a quarter's first file may have only late claims
        ) AS usual
    FROM quarters
    WINDOW
        earlier AS (ORDER BY quarter ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING),
        later AS (ORDER BY quarter ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING)
)
SELECT
    delivery,
    file,
    min(line) AS line,
    count(*) AS claims,
    further_claims,
    usual,
    least((further_claims - usual) / suspects, 1) * greatest(
        exact_sum(twin.cost) / $priced_cost,
        2 * exact_sum(if(is_recent, twin.cost, 0))  -- they also pass for late reporting
        / (SELECT greatest(count_if(is_recent), 1) * $mean_claim FROM named)
    ) AS share,
    list(
        [claim_id, twin.id, policy_id]
        ORDER BY report_date IS DISTINCT FROM twin.reported, twin.cost DESC, line
    )[:$most_named] AS named
FROM further
JOIN habits USING (quarter)
JOIN (SELECT delivery, file FROM deliveries) USING (delivery)
WHERE twin.came < arrival
    AND further_claims - usual > 3 * sqrt(usual * (1 + opened_claims / seen))
GROUP BY delivery, file, further_claims, usual, suspects
ORDER BY delivery
"""
_MOST_NAMED = 20

_REPEATED_BLOCKS = """
-- A row per delivery of movements in which a block of ten or more dated lines stands twice. Equal
-- movements are ordinary, but not so many at one distance from their twins.
WITH twins AS (
    SELECT
        delivery,
        line,
        amount,
        line - lag(line) OVER (
            PARTITION BY delivery, policy_id, risk_id, claim_id, record_date, amount ORDER BY line
        ) AS distance
    FROM claim_rows
    SEMI JOIN (FROM claim_deliveries WHERE movements) USING (delivery)
    WHERE record_date IS NOT NULL AND amount <> 0
),
blocks AS (
    FROM twins WHERE distance >= 10 QUALIFY count(*) OVER (PARTITION BY delivery, distance) >= 10
)
SELECT
    delivery,
    file,
    min(line) AS line,
    arg_min(line - distance, line) AS twin,
    count(*) AS lines,
    exact_sum(least(abs(amount), $claim_limit)) AS cost
FROM blocks
JOIN used USING (delivery)
GROUP BY ALL
ORDER BY delivery
"""


@record_gate("doubled_claims", order=190, if_right="If they are distinct claims")
def doubled_claims(book: OpenBook) -> Iterator[Finding]:
    for row in book.experience.rows(_DOUBLED_CLAIMS):
        share = row["cost"] / book.priced_cost
        place, weight = f"{row['file']}, line {row['line']}", _weight(row["claims"], share)
        if row["cause"] == "moved":
            text = (
                f"{place}: this claim comes again in {row['later_file']} under another policy, "
                f"and both pay for it ({weight}). To move a claim, send its old row with an amount "
                f"of 0, or use `premia ingest FILE --replaces {row['delivery']}`."
            )
        else:
            text = (
                f"{place}: this claim has no id, and repeats another's policy, day and amount "
                f"({weight}). Load the file without the repeats, with `premia ingest FILE "
                f"--replaces {row['delivery']}`."
            )
        yield Finding(f"{row['cause']} {row['delivery']} {row['later']}", text, share)
    experience = book.experience.bind(most_named=_MOST_NAMED, priced_cost=book.priced_cost)
    yield from map(_renumbered, experience.rows(_RENUMBERED_CLAIMS))
    for row in book.delivered.rows(_REPEATED_BLOCKS):
        share = row["cost"] / book.priced_cost
        text = (
            f"{row['file']}, line {row['line']}: the movements from line {row['twin']} come again, "
            f"and add up ({_weight(row['lines'], share)}). Load the file without the repeats, "
            f"with `premia ingest FILE --replaces {row['delivery']}`."
        )
        yield Finding(f"block {row['delivery']}", text, share)


def _renumbered(row: Row) -> Finding:
    text = (
        f"{row['file']}, line {row['line']}: this claim has a new id, but the policy and accident "
        f"date of an earlier claim, and both count ({row['claims']:,} in all, which could move "
        f"the total premium by {row['share']:.1%}). Its quarter has {row['further_claims']:,} "
        f"further claims from one accident, where about {row['usual']:,.0f} would be usual. "
        "The version's warnings name them. Send the old ids "
        "with an amount of 0, or load the file with its old ids, with `premia ingest FILE "
        f"--replaces {row['delivery']}`."
    )
    unnamed = row["claims"] - len(row["named"])
    # In quotes, since a warning that leaves the machine is cut before its first quotation.
    pairs = ["claim {} may be claim {} (policy {})".format(*map(quoted, n)) for n in row["named"]]
    named = "; ".join(pairs + [f"and {unnamed:,} more"] * bool(unnamed))
    ids = f"{row['file']} seems to have earlier claims under new ids: {named}."
    return Finding(f"renumbered {row['delivery']}", text, row["share"], ids)


def _weight(claims: int, share: float) -> str:
    return f"{claims:,} in all, with {share:.1%} of the cost"


_DOUBLED_COVER = """
-- A row per pair of deliveries that cover one risk for the same days under different identities,
-- with the share of the book's years that count twice. The setting `overlaps` resolves most.
WITH suspects AS MATERIALIZED (
    SELECT earned.*, arrival, file, reading
    FROM earned
    SEMI JOIN overlapping_cover USING (policy_id)
    JOIN deliveries USING (delivery)
),
doubles AS (
    SELECT
        new.delivery,
        new.file,
        new.line,
        min(old.delivery) AS earlier,
        arg_min(old.file, old.delivery) AS earlier_file,
        least(
            any_value(new.years),
            exact_sum(old.exposure * share_of(
                old.first_day, old.last_day, new.first_day, least(new.last_day, $experience_end)
            ))
        ) AS years
    FROM suspects AS old
    JOIN suspects AS new
        ON new.policy_id = old.policy_id AND new.arrival > old.arrival
        AND new.first_day <= old.last_day AND old.first_day <= new.last_day
        AND coalesce(new.risk_id = old.risk_id, true) AND coalesce(new.stretch <> old.stretch, true)
    WHERE json_extract_string(new.reading, '$.overlaps') IS DISTINCT FROM 'add'
    GROUP BY 1, 2, 3
)
SELECT
    delivery,
    file,
    earlier,
    earlier_file,
    min(line) AS line,
    count(*) AS lines,
    exact_sum(years) / (SELECT greatest(years, 1e-9) FROM earned_years) AS share
FROM doubles
GROUP BY ALL
ORDER BY 1, 3
"""


# The book has a warning of its own for doubled cover, which names the policies.
@record_gate("doubled_cover", order=200, if_right="If it is further cover", warns=False)
def doubled_cover(book: OpenBook) -> Iterator[Finding]:
    for row in book.experience.rows(_DOUBLED_COVER):
        text = (
            f"{row['file']}, line {row['line']}: {row['earlier_file']} already covers this "
            f"policy for these days, and both count ({row['lines']:,} in all, with "
            f"{row['share']:.1%} of the cover). To restate cover, keep its risk_id and its start, "
            f"or use `premia retract {row['earlier']}`. For endorsements, set exposures.overlaps = "
            '"latest", and for fleets "add".'
        )
        yield Finding(f"{row['earlier']} {row['delivery']}", text, row["share"])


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
        yield _unsent(row, _weight(row["claims"], share), share)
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
                f"({_weight(newest['claims'], share)}). They no longer count. Deliver the whole "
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
