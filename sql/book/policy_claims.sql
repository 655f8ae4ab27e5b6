-- A row per line of claims of the one policy that is read, and what became of it.
WITH fates AS (
    SELECT
        claim_states.delivery,
        claim_states.line,
        CASE
            WHEN NOT counts OR ends IS NOT NULL THEN 'superseded'
            WHEN listed THEN 'counted'
            WHEN state = 'kept' AND in_gap(claims.first_day, claims.last_day, $gaps) THEN 'in a gap'
            WHEN state = 'kept' THEN 'after the experience'
            ELSE state
        END AS fate
    FROM claim_states
    LEFT JOIN claims USING (claim)
    LEFT JOIN counted USING (claim)
)
SELECT
    file,
    line,
    claim_id,
    first_day,
    last_day,
    amount,
    coalesce(fate, 'recorded later') AS state,
    report_date,
    coalesce(claim_rows.record_date, deliveries.record_date) AS record_date,
    json_extract_string(reading, '$.rows') IS NOT DISTINCT FROM 'movements' AS is_movement
FROM claim_rows
JOIN deliveries USING (delivery)
LEFT JOIN fates USING (delivery, line)
WHERE fate IS NOT NULL OR delivery IN (SELECT delivery FROM used)
ORDER BY first_day, delivery, line
