-- A row per span, in order. Days count from 1970.
SELECT
    (first_day - DATE '1970-01-01')::INTEGER AS first_day,
    (last_day - DATE '1970-01-01')::INTEGER AS last_day,
    earned,
    picos::DOUBLE / 1e12 AS exposure,
    lines
FROM spans
ORDER BY span
