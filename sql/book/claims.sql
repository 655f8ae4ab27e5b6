-- A row per claim as it last stood: kept, nil or no_cover. `line` is its latest.
-- materialized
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
    amount,
    covered.claim IS NOT NULL AS linked,
    CASE
        WHEN amount <= 0 THEN 'nil'
        WHEN linked OR policy_id IS NULL THEN 'kept'
        WHEN EXISTS (FROM used WHERE kind = 'exposures') THEN 'no_cover'
        ELSE 'kept'
    END AS state
FROM claim_states
LEFT JOIN (SELECT DISTINCT claim FROM claim_cover) AS covered USING (claim)
WHERE is_last AND ends IS NULL
