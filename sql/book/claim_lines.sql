-- A row per line of claims, with the day on which it was recorded.
SELECT
    claim_rows.* EXCLUDE (text, text_hash, record_date, paid, outstanding),
    claim_deliveries.* EXCLUDE (delivery, day, is_dated, begins),
    (delivery::BIGINT << 40) + line AS line_id,
    hash(policy_id, claim_id) AS id_hash,
    day AS delivered,
    greatest(coalesce(record_date, day), begins) AS recorded,
    record_date IS NULL AND NOT is_dated AS is_inferred
FROM claim_rows
JOIN claim_deliveries USING (delivery)
WHERE coalesce(report_date <= $known_until::DATE, true)
