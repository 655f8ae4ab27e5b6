-- A row per full extract after the first, with the claims on cover that the one before it had,
-- and no later one has.
WITH last_states AS (
    FROM claim_states
    WHERE (SELECT count(DISTINCT generation) FROM claim_deliveries) > 1
    QUALIFY step = max(step) OVER (PARTITION BY claim) AND ends IS NOT NULL
),
vanished AS (
    SELECT generation + 1 AS generation, policy_id, amount
    FROM last_states
    SEMI JOIN cover
        ON cover.policy_id = last_states.policy_id
        AND last_states.first_day <= cover.last_day AND last_states.last_day >= cover.first_day
    WHERE coalesce(amount > 0, true) AND first_day <= $experience_end
),
extracts AS (
    SELECT generation, arg_min(delivery, arrival) AS delivery
    FROM claim_deliveries
    GROUP BY generation
    QUALIFY generation > min(generation) OVER ()
)
SELECT
    delivery,
    file,
    min(policy_id) AS policy_id,
    count(policy_id) AS claims,
    count(policy_id) - count(amount) AS unsized,
    exact_sum(if(amount > $claim_limit, $claim_limit, amount)) AS cost
FROM extracts
JOIN deliveries USING (delivery)
LEFT JOIN vanished USING (generation)
GROUP BY generation, delivery, file
ORDER BY generation
