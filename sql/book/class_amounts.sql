-- A row per known cost and risk class that could have had it, with the mean amount of its claims.
SELECT
    unit,
    risk_class,
    month_number(first_day) // $months AS period,
    claim_count::DOUBLE AS claims,
    mean_amount AS amount
FROM class_claims
WHERE mean_amount IS NOT NULL AND claim_count > 0
ORDER BY ALL
