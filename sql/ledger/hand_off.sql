-- name: in_force
-- No row while the version in force is one that the warehouse has lost.
SELECT version, valid_from, applies_from FROM version_history WHERE in_force

-- name: hashes
-- A row per version that is or was in force, with the hash of its seals.
SELECT version, arg_min(content_hash, event)
FROM validity
JOIN events USING (event)
SEMI JOIN versions USING (version)
GROUP BY version
ORDER BY version

-- name: workspace_id
-- No two histories start alike, since an event's hash covers its time, to the microsecond.
SELECT hash FROM events WHERE event = 1

-- name: losses
-- The highest version that a recovery has accounted for, and the time of the latest move.
SELECT
    coalesce(max(number) FILTER (action = 'recovered'), 0) AS recovered_up_to,
    max(happened_at) FILTER (action = 'moved') AS moved_at
FROM events
WHERE subject = 'workspace'

-- name: columns
SELECT * FROM premia LIMIT 0
