-- name: all
SELECT * FROM events ORDER BY event

-- name: head
SELECT event, hash FROM chain_head

-- name: latest_time
SELECT max(happened_at) FROM events

-- name: move_head
UPDATE chain_head SET event = $event, hash = $hash
