SELECT
    policy_id,
    code AS segment,
    exposure,
    rated_exposure,
    tariff,
    covered_until >= $priced_from AS in_force
FROM policies
JOIN segments USING (segment)
ORDER BY unit
