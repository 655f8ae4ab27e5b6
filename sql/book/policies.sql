-- A row per policy. Its segment and tariff are those of the risks in force at its latest start.
-- A book with no tariff, calendar factors or segments is spared the passes that would find them.
-- materialized
WITH rated_exposures AS (
    SELECT policy_id, exact_sum(rated_years) AS rated_exposure
    FROM rated
    WHERE $has_tariff OR $has_calendar
    GROUP BY policy_id
),
latest_by_segment AS (
    SELECT
        policy_id,
        segment_label(segment, segmented_by, $segment_by) AS segment,
        exact_sum(rated.exposure) AS exposure,
        exact_sum(rated.exposure * relativity) AS rated_exposure
    FROM rated
    JOIN units USING (policy_id)
    WHERE ($has_tariff OR $segment_by IS NOT NULL) AND latest_start BETWEEN first_day AND last_day
    GROUP BY 1, 2
),
latest AS (
    SELECT
        policy_id,
        min((-exposure, segment))[2] AS segment,
        exact_sum(rated_exposure) / nullif(exact_sum(exposure), 0) AS tariff
    FROM latest_by_segment
    GROUP BY policy_id
)
SELECT
    unit,
    policy_id,
    coalesce(segment, 'all') AS segment,
    exposure,
    coalesce(rated_exposure, exposure) AS rated_exposure,
    coalesce(tariff, 1) AS tariff,
    covered_until
FROM units
LEFT JOIN rated_exposures USING (policy_id)
LEFT JOIN latest USING (policy_id)
