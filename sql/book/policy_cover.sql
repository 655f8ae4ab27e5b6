-- A row per line of cover of the one policy that is read.
SELECT
    file,
    line,
    risk_id,
    first_day,
    last_day,
    exposure,
    years AS earned,
    claim_count,
    relativity AS tariff,
    calendar_factor
FROM rated
JOIN used USING (delivery)
ORDER BY first_day, delivery, line
