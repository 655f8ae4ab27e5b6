-- A row per risk class, in order, with its years of experience, its rated exposure and its claims.
WITH exposures AS (
    SELECT risk_class, exact_sum(years) AS years, exact_sum(rated_years) AS exposure
    FROM rated
    GROUP BY 1
),
claim_counts AS (SELECT risk_class, exact_sum(claim_count) AS claims FROM class_claims GROUP BY 1)
SELECT years, exposure, coalesce(claims, 0) AS claims
FROM class_codes
JOIN exposures USING (risk_class)
LEFT JOIN claim_counts USING (risk_class)
ORDER BY code
