-- A row per risk class, with its rated exposure and its claims.
WITH exposures AS (SELECT risk_class, exact_sum(rated_years) AS exposure FROM rated GROUP BY 1),
claim_counts AS (SELECT risk_class, exact_sum(claim_count) AS claims FROM class_claims GROUP BY 1)
SELECT risk_class, exposure, coalesce(claims, 0) AS claims
FROM exposures
LEFT JOIN claim_counts USING (risk_class)
ORDER BY risk_class
