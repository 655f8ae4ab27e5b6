-- A row per claim as it last stood, and line of cover that could have had it.
-- Only spells are joined on the policy alone, which compares each claim with all its policy's lines.
-- materialized
SELECT claim, first_day, last_day, months, exposure, claim_count, factors
FROM cover
JOIN claimed_periods USING (policy_id, first_day, months)
UNION ALL
SELECT claim, cover.first_day, cover.last_day, cover.months, exposure, claim_count, factors
FROM cover
JOIN (SELECT claim, policy_id, first_day, last_day FROM claim_states WHERE is_last) AS claimed
    ON claimed.policy_id = cover.policy_id
    AND claimed.first_day <= cover.last_day
    AND claimed.last_day >= cover.first_day
WHERE cover.months = 0
