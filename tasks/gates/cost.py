"""The gates that ask whether the cost of every claim is known, and is in some policy's premium."""

from ...sql.storage.warehouse import Row
from .check import MOST_TOLD, Case, OpenBook, Outcome, gate

_MOST_WITHOUT_AMOUNTS = 0.1  # of the cost
_WITHOUT_AMOUNTS = "claims without amounts"


@gate("missing_amounts", order=50)
def missing_amounts(case: Case) -> Outcome | None:
    """Each claim without an amount costs the mean one, so its share of the cost is its count's."""
    if not case.prices or not case.prices.in_money or case.settings.pricing.mean_claim:
        return None
    whole = case.fitted.samples[0]
    unknown = max(whole.claims - whole.amounts.size - whole.bulk_claims, 0)
    if not unknown:
        return Outcome(True, "There is an amount for every claim.")
    share, mean = unknown / whole.claims, whole.mean_claim()
    told = (
        f"{unknown:,} of {whole.claims:,} claims have no amount, and are charged at the mean claim "
        f"of {mean:,.2f}. That adds {unknown * mean:,.0f} to {(whole.claims - unknown) * mean:,.0f}"
        f", and is {share:.1%} of the cost"
    )
    reason = f"{told}; {_MOST_WITHOUT_AMOUNTS:.0%} is allowed."
    if share <= _MOST_WITHOUT_AMOUNTS:
        return Outcome(True, reason)
    if is_settled := _WITHOUT_AMOUNTS in case.settled:
        reason = f"{told}; an earlier approval accepted claims without amounts."
    cure = (
        "If they cost as much as the others, approve this version. If they cost nothing, count "
        'only the listed claims: set claim_count = "" in exposures.columns, and ingest those '
        "files again. Or deliver their amounts."
    )
    return Outcome(is_settled, reason, cure, [_WITHOUT_AMOUNTS])


_UNPRICED_CLAIMS = """
-- A row per cause and delivery of claims that no policy's history has: how many, their limited
-- cost, and the first line. What a later delivery has mended does not count.
WITH invalid AS MATERIALIZED (
    SELECT
        delivery,
        line,
        arrival,
        kind,
        json_extract_string(reading, '$.rows') IS NOT DISTINCT FROM 'movements' AS movements,
        any_value(policy_id) AS policy_id,
        any_value(claim_id) AS claim_id,
        any_value(amount) AS amount,
        bool_or(rule = 'conflicting_claim') AS conflicts
    FROM invalid_rows
    JOIN used USING (delivery)
    JOIN (SELECT delivery, reading FROM deliveries) USING (delivery)
    WHERE kind = 'claims' OR (kind = 'exposures' AND amount > 0)
    GROUP BY ALL
    HAVING NOT bool_or(
        rule IN ('repeated_claim', 'subtotal')
        OR (  -- a line with neither a date nor an id is a subtotal or a remark
            rule IN ('accident_date_present', 'period_present')
            AND coalesce(invalid_rows.policy_id, invalid_rows.claim_id) IS NULL
        )
    )
),
later_claims AS (
    SELECT arrival, policy_id, claim_id, amount FROM claim_rows JOIN used USING (delivery)
),
mended AS (
    SELECT delivery, line FROM invalid
    SEMI JOIN later_claims AS later
        ON later.claim_id = invalid.claim_id AND later.arrival > invalid.arrival
        AND coalesce(later.policy_id = invalid.policy_id, true)
        AND (NOT movements OR coalesce(later.amount = invalid.amount, true))
    UNION
    SELECT delivery, line FROM invalid
    SEMI JOIN later_claims AS later
        ON later.policy_id = invalid.policy_id AND later.arrival > invalid.arrival
        AND coalesce(later.amount = invalid.amount, true)
    WHERE kind = 'claims' AND invalid.claim_id IS NULL
    UNION
    SELECT delivery, line FROM invalid
    SEMI JOIN (SELECT arrival, policy_id FROM exposure_rows JOIN used USING (delivery)) AS later
        ON later.policy_id = invalid.policy_id AND later.arrival > invalid.arrival
    WHERE kind = 'exposures'
),
invalid_claims AS (  -- a claim's lines add up, or else each is a state of it
    SELECT
        policy_id,
        claim_id,
        max(delivery) AS delivery,
        arg_max(line, (delivery, -line)) AS line,
        bool_or(movements) AS movements,
        if(bool_or(movements OR conflicts), sum(amount), max(amount)) AS amount
    FROM invalid
    ANTI JOIN mended USING (delivery, line)
    GROUP BY policy_id, claim_id, if(claim_id IS NULL, (delivery, line), NULL)
),
standing AS (
    SELECT policy_id, claim_id, greatest(sum(amount), 0) AS amount
    FROM claims
    SEMI JOIN invalid_claims USING (claim_id)
    GROUP BY ALL
),
lost AS (
    SELECT
        'quarantined' AS cause,
        delivery,
        line,
        standing.claim_id IS NULL AS is_whole,
        CASE
            WHEN is_whole THEN invalid_claims.amount
            WHEN movements THEN coalesce(invalid_claims.amount, 0)
            ELSE greatest(invalid_claims.amount - standing.amount, 0)
        END AS cost
    FROM invalid_claims
    LEFT JOIN standing USING (policy_id, claim_id)
    WHERE NOT (is_whole AND coalesce(cost <= 0, false))
    UNION ALL
    SELECT if(state = 'no_cover', 'no_cover', 'no_policy'), delivery, line, true, amount
    FROM claims
    WHERE state <> 'nil' AND NOT linked
        AND last_day >= (SELECT min(first_day) FROM cover_kinds) AND first_day <= $experience_end
        AND NOT in_gap(first_day, last_day, $gaps)
)
SELECT
    cause,
    file,
    min(line) AS line,
    count_if(is_whole)::BIGINT AS claims,
    exact_sum(least(coalesce(cost, $mean_claim), $claim_limit)) AS cost
FROM lost
JOIN used USING (delivery)
GROUP BY cause, delivery, file
ORDER BY cause, delivery
"""

_CAUSES = {
    "quarantined": "are quarantined",
    "no_cover": "name a policy without cover",
    "no_policy": "name no policy",
}
_CURES = {
    "quarantined": "`premia export quarantine` says what is wrong: send those rows again, mended.",
    "no_cover": "Deliver those policies' exposures.",
    "no_policy": "Load the claims with their policy_id, with `premia ingest FILE --replaces`.",
}


def _read_unpriced(book: OpenBook) -> list[Row]:
    """The rows of the query, each with its share of all cost, priced or not.

    Claims that cover counts and no file lists are taken to be those without a policy, and then
    those in quarantine. The former's amounts inform the mean claim, and the latter's do not.
    """
    if not book.records.contents.has_cover:
        return []
    rows, spare = book.experience.rows(_UNPRICED_CLAIMS), book.unlisted
    for cause in ("no_policy", "quarantined"):
        own = [row for row in rows if row["cause"] == cause]
        claims, cost = (sum(row[name] for row in own) for name in ("claims", "cost"))
        counted = min(claims, spare)
        if counted and cost > 0:
            priced = counted / claims if cause == "no_policy" else counted * book.mean_claim / cost
            for row in own:
                row["cost"] *= max(1 - priced, 0.0)
        spare -= counted
    rows = [row for row in rows if row["cost"] > 0]
    total = book.priced_cost + sum(row["cost"] for row in rows)
    return [row | {"share": row["cost"] / total} for row in rows]


@gate("unpriced_cost", order=70, read=_read_unpriced)
def unpriced_cost(case: Case, parts: list[Row]) -> Outcome | None:
    """No approval settles it for later versions, whose premiums would lack that cost too."""
    if not case.prices:
        return None
    share, limit = sum(part["share"] for part in parts), case.limits.max_unpriced_cost
    largest = sorted(parts, key=lambda part: -part["share"])[:MOST_TOLD]
    places = "; ".join(
        f"{part['share']:.1%} in rows of {part['file']} that {_CAUSES[part['cause']]} "
        f"(from line {part['line']})"
        for part in largest
    )
    cures = dict.fromkeys(_CURES[part["cause"]] for part in largest)
    return Outcome(
        share <= limit,
        f"{share:.1%} of the claims' cost is in no premium; gates.max_unpriced_cost allows "
        f"{limit:.1%}.",
        f"It lies here: {places}. {' '.join(cures)}",
    )


_NEWEST_CLAIMS = """
-- One row: the claims of the newest period that wait for cover, and all of them.
SELECT count(*) FILTER (state = 'no_cover') AS waiting, count(*) AS claims
FROM claims
WHERE state <> 'nil'
    AND first_day BETWEEN period_start($valuation_date, $months) AND $valuation_date
"""

_FEWEST_WAITING = 5  # fewer in one period are slips, and no sign that cover is missing


@gate("cover_for_claims", order=80, read=lambda book: book.experience.row(_NEWEST_CLAIMS))
def cover_for_claims(case: Case, newest: Row) -> Outcome | None:
    """Judges all claims together, and each file alone until a version with it has been in force."""
    files = [row for row in case.accounts if row["kind"] == "claims"]
    accepted = case.earlier.in_force.deliveries if case.earlier.in_force else []
    groups = {
        f"delivery {row['delivery']} ({row['file']})": [row]
        for row in files
        if row["delivery"] not in accepted
    } | {"all deliveries": files}
    counts = {
        name: (sum(r["waiting"] for r in rows), sum(r["waiting"] + r["kept"] for r in rows))
        for name, rows in groups.items()
    }
    # The newest period's cover says who is priced, so a loss there counts in full.
    if newest["waiting"] >= _FEWEST_WAITING:
        counts["the newest period"] = newest["waiting"], newest["claims"]
    shares = {name: waiting / claims for name, (waiting, claims) in counts.items() if claims}
    if not case.prices or not shares:
        return None
    name = max(shares, key=lambda group: shares[group])
    return Outcome(
        shares[name] <= case.limits.max_quarantined,
        f"{counts[name][0]:,} claims ({shares[name]:.1%}) of {name} name a policy without cover; "
        f"gates.max_quarantined allows {case.limits.max_quarantined:.0%}.",
        "Deliver their exposures; `premia export quarantine` lists them.",
    )
