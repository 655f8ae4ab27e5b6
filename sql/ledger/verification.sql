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

-- name: last_delivery_event
SELECT coalesce(max(event), 0) FROM events WHERE subject = 'delivery'

-- name: format_1_set_aside
-- The lines where set_aside_rows differs from what release 1.0.0 wrote there. These are that
-- release's rules, and must not follow those of sql/book/.
WITH used AS (
    SELECT delivery, arrival, kind
    FROM deliveries
    JOIN delivery_status USING (delivery)
    WHERE status = 'in_use'
),
contested_starts AS (
    SELECT first_day, months
    FROM exposure_rows
    JOIN used USING (delivery)
    GROUP BY ALL
    HAVING min(arrival) < max(arrival)
),
superseded AS (
    SELECT delivery, line
    FROM exposure_rows
    SEMI JOIN contested_starts USING (first_day, months)
    JOIN used USING (delivery)
    QUALIFY arrival < max(arrival) OVER (PARTITION BY policy_id, risk_id, first_day, months)
    UNION ALL
    SELECT delivery, line
    FROM claim_rows
    JOIN used USING (delivery)
    WHERE claim_id IS NOT NULL
    QUALIFY arrival < max(arrival) OVER (PARTITION BY policy_id, claim_id)
    UNION ALL
    SELECT delivery, line
    FROM total_rows
    JOIN used USING (delivery)
    QUALIFY arrival < max(arrival) OVER (PARTITION BY segment, first_day, months)
),
cover AS (
    SELECT policy_id, first_day, last_day
    FROM exposure_rows
    SEMI JOIN used USING (delivery)
    ANTI JOIN superseded USING (delivery, line)
    WHERE exposure > 0
),
claims AS (
    SELECT delivery, line, policy_id, first_day, last_day, coalesce(amount <= 0, false) AS nil
    FROM claim_rows
    SEMI JOIN used USING (delivery)
    ANTI JOIN superseded USING (delivery, line)
),
derived AS (
    SELECT delivery, line, 'superseded' AS reason FROM superseded
    UNION ALL
    SELECT delivery, line, 'nil' FROM claims WHERE nil
    UNION ALL
    SELECT delivery, line, 'no_cover'
    FROM claims
    ANTI JOIN cover
        ON claims.policy_id = cover.policy_id
        AND claims.first_day <= cover.last_day
        AND claims.last_day >= cover.first_day
    WHERE NOT nil AND claims.policy_id IS NOT NULL AND EXISTS (FROM used WHERE kind = 'exposures')
),
stored AS (SELECT delivery, line, reason FROM set_aside_rows)
SELECT DISTINCT delivery, line
FROM ((FROM stored EXCEPT ALL FROM derived) UNION (FROM derived EXCEPT ALL FROM stored))
ORDER BY ALL
LIMIT 5
