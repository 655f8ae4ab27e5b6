-- A row per counted claim of a policy, and line of cover that could have had it. Where there are
-- several, they share the claim by their stated counts, or else by their exposure.
WITH candidates AS MATERIALIZED (
    SELECT
        entry,
        counted.policy_id,
        counted.first_day,
        counted.last_day,
        counted.months,
        counted.claim_count,
        coalesce(counted.amount, counted.bulk_cost) / counted.claim_count AS mean_amount,
        risk_class,
        if(
            max(earned.claim_count) OVER (PARTITION BY entry) > 0,
            coalesce(earned.claim_count, 0),
            years
        ) AS weight
    FROM earned
    JOIN counted
        ON counted.policy_id = earned.policy_id
        AND counted.first_day <= earned.last_day
        AND counted.last_day >= earned.first_day
    WHERE years > 0
),
weights AS (SELECT entry, exact_sum(weight) AS total FROM candidates GROUP BY entry)
SELECT
    policy_id,
    first_day,
    last_day,
    months,
    risk_class,
    mean_amount,
    claim_count * weight / total AS claim_count
FROM candidates
JOIN weights USING (entry)
WHERE total > 0
