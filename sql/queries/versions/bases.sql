SELECT * EXCLUDE (version)
FROM pricing_bases
WHERE version = $version
ORDER BY segment <> 'all', segment
