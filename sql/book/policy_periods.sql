-- A row per policy and period with earned cover. `period` is the number of its first month.
WITH pieces AS (
    SELECT
        policy_id,
        first_day,
        last_day,
        exposure,
        relativity,
        unnest(generate_series(
            period_start(first_day, $months),
            least(last_day, getvariable('experience_end')),
            to_months($months)
        ))::DATE AS start
    FROM rated
    WHERE years > 0
),
shares AS (
    SELECT
        *,
        exposure * share_of(
            first_day,
            last_day,
            start,
            least(period_end(start, $months), getvariable('experience_end'))
        ) AS years
    FROM pieces
),
exposures AS (
    SELECT
        policy_id,
        start,
        exact_sum(years) AS exposure,
        exact_sum(years * relativity) AS rated_exposure
    FROM shares
    GROUP BY policy_id, start
),
claim_counts AS (
    SELECT policy_id, period_start(first_day, $months) AS start, sum(claim_count) AS claim_count
    FROM counted
    GROUP BY 1, 2
)
SELECT
    unit,
    month_number(start) AS period,
    exposures.exposure,
    exposures.rated_exposure,
    coalesce(claim_count, 0)::DOUBLE AS claim_count
FROM exposures
JOIN policies USING (policy_id)
LEFT JOIN claim_counts USING (policy_id, start)
ORDER BY unit, period
