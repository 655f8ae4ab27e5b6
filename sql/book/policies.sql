-- A row per policy. Its segment and tariff are those of the risks in force at its latest start.
-- A book with no tariff, calendar factors or segments is spared the passes that would find them.
-- materialized
WITH rated_exposures AS (
    SELECT
        policy_id,
        exact_sum(rated_years) AS rated_exposure,
        nullif(exact_sum(years * relativity), 0) / nullif(exact_sum(years), 0) AS past_tariff
    FROM rated
    WHERE $has_tariff OR $has_calendar
    GROUP BY policy_id
),
latest_by_segment AS (
    SELECT
        policy_id,
        segment,
        exact_sum(weight) AS exposure,
        exact_sum(weight * relativity) AS rated_exposure,
        exact_sum(weight * relativity * severity_relativity) AS rated_cost
    FROM latest_risks
    GROUP BY 1, 2
),
latest AS (
    SELECT
        policy_id,
        min((-exposure, segment))[2] AS segment,
        exact_sum(rated_exposure) / nullif(exact_sum(exposure), 0) AS tariff,
        exact_sum(rated_cost) / nullif(exact_sum(rated_exposure), 0) AS severity_tariff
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
    coalesce(severity_tariff, 1) AS severity_tariff,
    coalesce(past_tariff, tariff, 1) AS past_tariff,
    covered_until
FROM units
LEFT JOIN rated_exposures USING (policy_id)
LEFT JOIN latest USING (policy_id)
