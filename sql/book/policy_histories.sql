-- A row per policy, in order: its history, and whether it is to be priced.
WITH claim_counts AS (SELECT unit, sum(claim_count) AS claim_count FROM placed GROUP BY unit)
SELECT
    policy_id,
    code AS segment,
    exposure,
    rated_exposure,
    coalesce(claim_count, 0)::BIGINT AS claim_count,
    tariff,
    severity_tariff,
    past_tariff,
    covered_until >= $priced_from AS in_force
FROM policies
JOIN segments USING (segment)
LEFT JOIN claim_counts USING (unit)
ORDER BY unit
