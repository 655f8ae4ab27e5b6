-- A row per policy with a claim on its cover, nil ones included, numbered from 0 in order.
-- materialized
WITH every_claim AS (
    SELECT policy_id, claim_count FROM counted WHERE policy_id IS NOT NULL
    UNION ALL
    SELECT policy_id, 0
    FROM claim_states
    ANTI JOIN counted USING (claim)
    SEMI JOIN claim_cover USING (claim)
    WHERE is_last
)
SELECT
    (row_number() OVER (ORDER BY policy_id) - 1)::INTEGER AS unit,
    policy_id,
    sum(claim_count)::BIGINT AS claim_count
FROM every_claim
GROUP BY policy_id
ORDER BY unit
