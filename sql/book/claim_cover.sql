-- A row per claim as it last stood, and line of cover that could have had it.
-- materialized
SELECT
    claim,
    cover.first_day,
    cover.last_day,
    cover.months,
    exposure,
    claim_count,
    factors
FROM cover
JOIN (SELECT claim, policy_id, first_day, last_day FROM claim_states WHERE is_last) AS claimed
    ON claimed.policy_id = cover.policy_id
    AND claimed.first_day <= cover.last_day
    AND claimed.last_day >= cover.first_day
