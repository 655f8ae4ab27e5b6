-- name: mark_sent
UPDATE alerts SET sent_at = $now WHERE sent_at IS NULL

-- name: quarantine_rates
SELECT delivery, file, quarantined / (rows_read - filtered) AS rate
FROM delivery_history
WHERE status = 'in_use' AND rows_read > filtered
ORDER BY rate DESC, delivery DESC

-- name: raised
SELECT check_name, topic, message, sent_at FROM alerts ORDER BY raised_at, check_name, topic

-- name: reach
-- A row per kind of record in use: the latest day it tells of, and the length of its periods.
WITH spans AS (
    SELECT delivery, max(first_day) AS latest, max(months) AS months FROM exposure_rows GROUP BY 1
    UNION ALL
    SELECT delivery, max(first_day), max(months) FROM claim_rows GROUP BY 1
    UNION ALL
    SELECT delivery, max(first_day), max(months) FROM total_rows GROUP BY 1
)
SELECT kind, max(latest) AS latest, max(months) AS months
FROM spans
JOIN delivery_history USING (delivery)
WHERE status = 'in_use'
GROUP BY kind
ORDER BY kind

-- name: standing_alerts
-- What the latest monitoring run found wrong.
SELECT check_name AS check, topic, message, checked_at
FROM findings
WHERE alert AND checked_at = (SELECT max(checked_at) FROM findings)
ORDER BY ALL
