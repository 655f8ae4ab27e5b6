SELECT DISTINCT version FROM validity ORDER BY version
