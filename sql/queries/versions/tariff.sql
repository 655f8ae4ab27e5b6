SELECT * FROM tariff_coefficients WHERE version = $version ORDER BY factor, category
