SELECT event, happened_at, action, actor, reason
FROM events
WHERE subject = 'version' AND number = $version
ORDER BY event
