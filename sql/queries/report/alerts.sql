-- What the latest monitoring run found wrong, unless this version had been left behind by then.
SELECT version, message, checked_at
FROM findings
WHERE alert
    AND checked_at = (SELECT max(checked_at) FROM findings)
    AND (version IS NULL OR version <= $version OR $in_force)
ORDER BY check_name, topic
