-- A row per kind of record in use: the latest day it tells of, and the length of its periods.
WITH spans AS (
    SELECT delivery, max(first_day) AS latest, max(months) AS months FROM exposure_rows GROUP BY 1
    UNION ALL
    SELECT delivery, max(first_day), max(months) FROM claim_rows GROUP BY 1
    UNION ALL
    SELECT delivery, max(first_day), max(months) FROM total_rows GROUP BY 1
)
SELECT kind, max(latest) AS latest, max(months) AS months
FROM spans
JOIN delivery_history USING (delivery)
WHERE status = 'in_use'
GROUP BY kind
ORDER BY kind
