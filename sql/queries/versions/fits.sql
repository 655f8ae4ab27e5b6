SELECT * EXCLUDE (version) FROM fits WHERE version = $version ORDER BY segment <> 'all', segment, fit
