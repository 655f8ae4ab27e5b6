-- The policies whose cover comes in two deliveries for the same days, under different identities.
-- materialized
WITH kinds AS MATERIALIZED (
    SELECT delivery, months, riskless, min(first_day) AS opening, max(last_day) AS closing
    FROM cover_kinds
    GROUP BY ALL
),
suspects AS (  -- like periods supersede each other, and need no closer look
    SELECT one.delivery
    FROM kinds AS one
    JOIN kinds AS other ON one.opening <= other.closing AND other.opening <= one.closing
    WHERE one.delivery <> other.delivery
        AND (one.months = 0 OR one.months <> other.months OR one.riskless <> other.riskless)
),
stretches AS MATERIALIZED (
    SELECT DISTINCT delivery, policy_id, risk_id, first_day, last_day
    FROM cover
    SEMI JOIN suspects USING (delivery)
),
pairs AS (
    SELECT one, other
    FROM stretches AS one
    JOIN stretches AS other USING (policy_id, risk_id)
    UNION ALL
    SELECT one, other
    FROM (FROM stretches WHERE risk_id IS NULL) AS one
    JOIN stretches AS other USING (policy_id)
)
SELECT DISTINCT one.policy_id AS policy_id
FROM pairs
WHERE one.delivery <> other.delivery
    AND one.first_day <= other.last_day
    AND other.first_day <= one.last_day
ORDER BY 1
