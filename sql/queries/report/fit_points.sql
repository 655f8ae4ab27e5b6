SELECT * EXCLUDE (version) FROM fit_points WHERE version = $version ORDER BY picture, point
