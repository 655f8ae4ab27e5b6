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

-- name: retractions
-- The events that can take a file out of use.
SELECT hash FROM events WHERE action IN ('retracted', 'loaded')

-- name: standing_retractions
-- A row per file that is retracted, or that --replaces named. A recovery's event has details, and
-- the whole note as its reason. Its subject is the workspace if the file's delivery was lost too.
WITH of_deliveries AS (
    SELECT kind, deliveries.content_hash, period, event, hash, if(
        details IS NULL,
        format('{}, retracted by {} on {}: {}', file, actor, happened_at::DATE::VARCHAR, reason),
        reason
    ) AS note
    FROM events
    JOIN deliveries ON subject = 'delivery' AND number = delivery
    JOIN delivery_status USING (delivery)
    WHERE action = 'retracted' AND status = 'retracted'
    QUALIFY event = max(event) OVER (PARTITION BY delivery)
),
files AS (  -- the newest reading of each content
    FROM deliveries
    JOIN delivery_status USING (delivery)
    QUALIFY delivery = max(delivery) OVER (PARTITION BY kind, content_hash, period)
),
of_replaced AS (
    SELECT
        old.kind, old.content_hash, old.period, event, hash,
        format('{}, replaced by {} on {}', old.file, new.file, happened_at::DATE::VARCHAR) AS note
    FROM (SELECT delivery, file, unnest(replaces) AS arrival FROM files WHERE status <> 'retracted') AS new
    JOIN files AS old USING (arrival)
    JOIN events ON subject = 'delivery' AND number = new.delivery AND action = 'loaded'
    WHERE old.status = 'replaced'
    QUALIFY event = min(event) OVER (PARTITION BY old.delivery)
),
of_lost_deliveries AS (
    SELECT
        details ->> 'kind' AS kind,
        details ->> 'content_hash' AS content_hash,
        details ->> 'period' AS period,
        event,
        hash,
        reason AS note
    FROM events
    WHERE action = 'retracted' AND subject = 'workspace'
)
SELECT kind, content_hash, period, note, hash AS event_hash
FROM (
    FROM of_deliveries
    UNION ALL
    FROM of_replaced
    UNION ALL
    FROM of_lost_deliveries AS lost
    ANTI JOIN deliveries AS loaded
        ON (loaded.kind, loaded.content_hash) = (lost.kind, lost.content_hash)
        AND loaded.period IS NOT DISTINCT FROM lost.period
)
ORDER BY event, content_hash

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
