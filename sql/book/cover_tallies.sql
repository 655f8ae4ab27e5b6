-- A row per segment and quarter of earned cover; yearly cover stays in its year.
WITH segmented AS (
    SELECT 'all' AS segment, first_day, last_day, months, exposure
    FROM earned
    WHERE years > 0 AND getvariable('segment_by') IS NULL
    UNION ALL
    SELECT policies.segment, first_day, last_day, months, earned.exposure
    FROM earned
    JOIN policies USING (policy_id)
    WHERE years > 0 AND getvariable('segment_by') IS NOT NULL
),
spans AS (
    SELECT
        segment,
        first_day,
        last_day,
        if(months = 12, 12, 3) AS months,
        exact_sum(exposure) AS exposure
    FROM segmented
    GROUP BY 1, 2, 3, 4
),
pieces AS (
    SELECT
        *,
        unnest(generate_series(
            period_start(first_day, months),
            least(last_day, getvariable('experience_end')),
            to_months(months)
        ))::DATE AS start
    FROM spans
)
SELECT
    segment,
    start,
    months,
    exact_sum(exposure * share_of(
        first_day, last_day, start, least(period_end(start, months), getvariable('experience_end'))
    )) AS exposure
FROM pieces
GROUP BY segment, start, months
ORDER BY ALL
