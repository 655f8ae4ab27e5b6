-- name: all
SELECT * FROM events ORDER BY event

-- name: head
SELECT event, hash FROM chain_head

-- name: latest_time
SELECT max(happened_at) FROM events

-- name: move_head
UPDATE chain_head SET event = $event, hash = $hash

-- name: found_by_recovery
-- JSON: the published files that the warehouse cannot make, as the latest recovery found them.
SELECT details
FROM events
WHERE action = 'recovered' AND subject = 'workspace' AND details IS NOT NULL
ORDER BY event DESC
LIMIT 1

-- name: decided_since_format_2
SELECT count(*) > 0 FROM events SEMI JOIN validity USING (event) WHERE login IS NOT NULL

-- name: retractions_under
-- A row per delivery of the version whose file is retracted, also if it was read again since.
SELECT used.delivery, used.file, max(happened_at) AS retracted_at
FROM version_deliveries
JOIN deliveries AS used USING (delivery)
JOIN deliveries AS reading USING (arrival)
JOIN delivery_status ON delivery_status.delivery = reading.delivery AND status = 'retracted'
JOIN events ON subject = 'delivery' AND number = reading.delivery AND action = 'retracted'
WHERE version = $version
GROUP BY ALL
ORDER BY ALL

-- name: runner
-- Format 1 kept no login, but a run takes no --by, so its actor stands for the login.
SELECT arg_min(coalesce(login, actor), event)
FROM events
WHERE subject = 'version' AND number = $version

-- name: recovery_of
SELECT event, happened_at
FROM events
WHERE action = 'recovered' AND subject = 'workspace' AND number >= $version
ORDER BY event
LIMIT 1
