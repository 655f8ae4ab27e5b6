SELECT * EXCLUDE (version)
FROM tests
WHERE version = $version
ORDER BY segment <> 'all', segment, fit, test
