-- `counted`, with the number and segment of each claim's policy.
-- materialized
SELECT
    counted.* EXCLUDE (entry, policy_id, segment),
    coalesce(unit, -1) AS unit,
    coalesce(policies.segment, counted.segment, 'all') AS segment
FROM counted
LEFT JOIN policies USING (policy_id)
