-- A row per line of claims of the one policy that is read, and what became of it.
SELECT
    file,
    line,
    claim_id,
    claim_rows.first_day,
    claim_rows.last_day,
    claim_rows.amount,
    CASE
        WHEN listed THEN 'counted'
        ELSE coalesce(reason, 'after the experience')
    END AS state
FROM claim_rows
JOIN used USING (delivery)
LEFT JOIN set_aside USING (delivery, line)
LEFT JOIN counted USING (delivery, line)
ORDER BY claim_rows.first_day, delivery, line
