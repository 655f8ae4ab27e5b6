-- A row per line of cover or totals whose identity comes again in a later arrival.
-- materialized
WITH contested_starts AS (  -- most quarters come in one file, and need no closer look
    FROM cover_starts WHERE is_contested
)
SELECT delivery, line
FROM exposure_rows
SEMI JOIN contested_starts USING (first_day, months)
JOIN used USING (delivery)
QUALIFY arrival < max(arrival) OVER (PARTITION BY policy_id, risk_id, first_day, months)
UNION ALL
SELECT delivery, line
FROM total_rows
JOIN used USING (delivery)
QUALIFY arrival < max(arrival) OVER (PARTITION BY segment, first_day, months)
