-- name: create
-- A row per migration applied.
CREATE TABLE migrations (format INTEGER NOT NULL, applied_at TIMESTAMP NOT NULL)

-- name: format
SELECT max(format) FROM migrations

-- name: is_warehouse
SELECT count(*) > 0 FROM duckdb_tables() WHERE table_name = 'migrations'

-- name: record
INSERT INTO migrations VALUES ($format, $now)
