-- The gaps of the versions that have been in force.
SELECT DISTINCT unnest(gaps) AS gap FROM versions SEMI JOIN validity USING (version) ORDER BY 1
