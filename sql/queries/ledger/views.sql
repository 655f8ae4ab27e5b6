SELECT view_name, sql FROM duckdb_views() WHERE NOT internal AND NOT temporary
