-- A row per claim that is not superseded, as kept, nil or no_cover.
-- materialized
WITH standing AS MATERIALIZED (
    SELECT claim_rows.* EXCLUDE (text), segmented_by
    FROM claim_rows
    JOIN used USING (delivery)
    ANTI JOIN superseded USING (delivery, line)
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
