SELECT event, happened_at, action, actor, reason, hash
FROM events
WHERE subject = 'version' AND number = $version
ORDER BY event
