-- name: awaited
-- The periods for whose files the latest monitoring run was waiting.
SELECT check_name, string_split(topic, ' ')[-1] AS period
FROM findings
WHERE check_name IN ('late_delivery', 'missing_period')
    AND checked_at = (SELECT max(checked_at) FROM findings)

-- name: held
-- The versions that wait for a decision. A newer published version leaves nothing to decide.
SELECT
    version,
    reason,
    happened_at,
    version NOT IN (SELECT version FROM gate_results WHERE NOT passed AND gate <> 'approval')
        AS is_routine
FROM version_history
JOIN events ON subject = 'version' AND number = version AND action = 'held'
WHERE status = 'held' AND version > (SELECT coalesce(max(version), 0) FROM validity)
ORDER BY version

-- name: last_times
SELECT
    (SELECT max(loaded_at) FROM deliveries) AS loaded,
    (SELECT max(created_at) FROM versions) AS priced,
    (SELECT max(checked_at) FROM findings) AS monitored

-- name: mark_sent
UPDATE alerts SET sent_at = $now WHERE sent_at IS NULL

-- name: put_in_force
-- Billing already had a decision that was recovered.
SELECT event, valid_from, action, actor, version
FROM validity
WHERE event > $after AND action <> 'recovered'
ORDER BY event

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

-- name: unanswered_alerts
-- The standing alerts that still need a person. An approval answers those raised before it, and so
-- does a version that passes the gates, unless a period is missing. Only its files answer lateness.
SELECT check_name AS check, topic, findings.message, coalesce(raised_at, checked_at) AS since
FROM findings
LEFT JOIN alerts USING (check_name, topic)
WHERE alert
    AND checked_at = (SELECT max(checked_at) FROM findings)
    AND NOT EXISTS (
        FROM events
        WHERE happened_at > raised_at
            AND check_name <> 'late_delivery'
            AND (action = 'approved' OR (action = 'published' AND check_name <> 'missing_period'))
    )
ORDER BY ALL
