"""The gates that look for claims and cover that count twice."""

from collections.abc import Iterator

from ...sql.storage.warehouse import Row
from ..load.formats.cells import quoted
from .check import Finding, OpenBook, record_gate, weight_of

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
        place, weight = f"{row['file']}, line {row['line']}", weight_of(row["claims"], share)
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
            f"and add up ({weight_of(row['lines'], share)}). Load the file without the repeats, "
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
