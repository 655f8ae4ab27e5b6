-- name: columns
SELECT list(column_name ORDER BY column_index)
FROM duckdb_columns()
WHERE table_name = $table AND database_name = current_database() AND schema_name = 'main'

-- name: of_subject
SELECT * FROM seals WHERE subject = $subject AND number = $number ORDER BY table_name, digest
