-- A stored macro comes before DuckDB's function of the same name, in every view and query.
SELECT function_name
FROM system.main.duckdb_functions()
WHERE database_name NOT IN ('system', 'temp')
INTERSECT
SELECT function_name FROM system.main.duckdb_functions() WHERE database_name = 'system'
ORDER BY function_name
