-- What the latest monitoring run found wrong.
SELECT check_name AS check, topic, message, checked_at
FROM findings
WHERE alert AND checked_at = (SELECT max(checked_at) FROM findings)
ORDER BY ALL
