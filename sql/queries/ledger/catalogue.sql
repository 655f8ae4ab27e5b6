-- A row per stored table and view.
SELECT 'view ' || view_name AS name, sql AS definition
FROM duckdb_views()
WHERE NOT internal AND NOT temporary AND schema_name = 'main'
UNION ALL
SELECT 'table ' || table_name, sql
FROM duckdb_tables()
WHERE NOT internal AND NOT temporary AND schema_name = 'main'
ORDER BY name
