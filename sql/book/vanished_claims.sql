-- A row per full extract after the first, with the claims on cover that the one before it had,
-- and no later one has.
WITH vanished AS (
    SELECT generation + 1 AS generation, policy_id, amount
    FROM claim_states
    SEMI JOIN claim_cover USING (claim)
    WHERE is_last AND ends IS NOT NULL AND coalesce(amount > 0, true) AND first_day <= $experience_end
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
