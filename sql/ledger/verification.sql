-- name: catalogue
-- A row per stored table and view.
SELECT 'view ' || view_name AS name, sql AS definition
FROM duckdb_views()
WHERE NOT internal AND NOT temporary AND schema_name = 'main'
UNION ALL
SELECT 'table ' || table_name, sql
FROM duckdb_tables()
WHERE NOT internal AND NOT temporary AND schema_name = 'main'
ORDER BY name

-- name: files
SELECT delivery, file FROM deliveries

-- name: masking_macros
-- A stored macro comes before DuckDB's function of the same name, in every view and query.
SELECT function_name
FROM system.main.duckdb_functions()
WHERE database_name NOT IN ('system', 'temp')
INTERSECT
SELECT function_name FROM system.main.duckdb_functions() WHERE database_name = 'system'
ORDER BY function_name

-- name: set_aside_differences
SELECT delivery, line
FROM (
    (FROM set_aside_rows EXCEPT ALL FROM set_aside)
    UNION
    (FROM set_aside EXCEPT ALL FROM set_aside_rows)
)
ORDER BY ALL
LIMIT 5
