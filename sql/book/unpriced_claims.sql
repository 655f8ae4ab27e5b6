-- A row per cause and delivery of claims that no policy's history has: how many, the limited cost
-- of those of known size, and the first line. What a later delivery has mended does not count.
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
    JOIN deliveries USING (delivery)
    SEMI JOIN used USING (delivery)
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
    count_if(cost IS NULL)::BIGINT AS unsized,
    exact_sum(if(cost > $claim_limit, $claim_limit, cost)) AS cost
FROM lost
JOIN used USING (delivery)
GROUP BY cause, delivery, file
ORDER BY cause, delivery
