-- A row per claim as it last stood: kept, nil or no_cover. `line` is its latest.
-- materialized
WITH standing AS MATERIALIZED (
    SELECT
        claim,
        delivery,
        line,
        first_day,
        last_day,
        months,
        segment,
        segmented_by,
        policy_id,
        claim_id,
        amount
    FROM claim_states
    WHERE is_latest
),
covered AS (
    SELECT DISTINCT standing.delivery, standing.line, true AS has_cover
    FROM cover
    JOIN standing
        ON standing.policy_id = cover.policy_id
        AND standing.first_day <= cover.last_day
        AND standing.last_day >= cover.first_day
)
SELECT
    standing.*,
    CASE
        WHEN amount <= 0 THEN 'nil'
        WHEN has_cover OR policy_id IS NULL THEN 'kept'
        WHEN EXISTS (FROM used WHERE kind = 'exposures') THEN 'no_cover'
        ELSE 'kept'
    END AS state,
    has_cover IS NOT NULL AS linked
FROM standing
LEFT JOIN covered USING (delivery, line)
