SELECT * FROM versions JOIN version_history USING (version, valuation_date, created_at)
WHERE version = $version
