SELECT * EXCLUDE (version)
FROM period_counts
WHERE version = $version
ORDER BY segment <> 'all', segment, period
