SELECT
    file,
    line,
    risk_id,
    first_day,
    last_day,
    exposure,
    years AS earned,
    claim_count,
    relativity AS tariff
FROM rated
JOIN used USING (delivery)
ORDER BY first_day, delivery, line
