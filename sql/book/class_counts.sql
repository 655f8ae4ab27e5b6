-- A row per risk class that has claims.
SELECT risk_class, exact_sum(claim_count) AS claims FROM class_claims GROUP BY risk_class
