-- A row per risk class. Where several risks of a policy could have had a claim, it is shared by
-- their stated counts, or else by their exposure.
WITH exposures AS (
    SELECT
        coalesce(factors, '{}') AS factors,
        exact_sum(years * coalesce(tariff / getvariable('mean_tariff'), 1)) AS exposure
    FROM earned
    GROUP BY 1
),
candidates AS (
    SELECT
        counted.rowid AS claim,
        counted.claim_count,
        coalesce(earned.factors, '{}') AS factors,
        if(
            max(earned.claim_count) OVER (PARTITION BY counted.rowid) > 0,
            coalesce(earned.claim_count, 0),
            earned.years
        ) AS weight
    FROM earned
    JOIN counted
        ON counted.policy_id = earned.policy_id
        AND counted.first_day <= earned.last_day
        AND counted.last_day >= earned.first_day
    WHERE earned.years > 0
),
weights AS (SELECT claim, exact_sum(weight) AS total FROM candidates GROUP BY claim),
claim_counts AS (
    SELECT factors, exact_sum(claim_count * weight / total) AS claims
    FROM candidates
    JOIN weights USING (claim)
    WHERE total > 0
    GROUP BY factors
)
SELECT factors, exposure, coalesce(claims, 0) AS claims
FROM exposures
LEFT JOIN claim_counts USING (factors)
ORDER BY factors
