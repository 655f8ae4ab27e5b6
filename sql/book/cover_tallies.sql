-- A row per segment and quarter of earned cover; yearly cover stays in its year.
WITH segmented AS (
    SELECT 'all' AS segment, first_day, last_day, months, exposure
    FROM earned
    WHERE years > 0 AND $segment_by IS NULL
    UNION ALL
    SELECT policies.segment, first_day, last_day, months, earned.exposure
    FROM earned
    JOIN policies USING (policy_id)
    WHERE years > 0 AND $segment_by IS NOT NULL
),
spans AS (
    SELECT segment, first_day, last_day, months, exact_sum(exposure) AS exposure
    FROM segmented
    GROUP BY 1, 2, 3, 4
)
SELECT segment, start, piece_months(months) AS months, exact_sum(exposure * share) AS exposure
FROM spans
JOIN span_periods USING (first_day, last_day, months)
WHERE share > 0
GROUP BY 1, 2, 3
ORDER BY ALL
