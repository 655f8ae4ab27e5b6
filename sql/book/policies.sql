-- A row per policy. Its segment and tariff are those of the risks in force at its latest start.
-- A backtest sets `cover_until`, so that the cover it holds out says nothing about the past.
CREATE OR REPLACE TEMP TABLE policies AS
WITH histories AS MATERIALIZED (
    SELECT
        policy_id,
        exact_sum(years) AS exposure,
        exact_sum(years * relativity) AS rated_exposure,
        max(last_day) AS covered_until,
        coalesce(
            max(first_day) FILTER (first_day <= getvariable('cover_until')), min(first_day)
        ) AS latest_start
    FROM rated
    GROUP BY policy_id
),
latest_by_segment AS (
    SELECT
        policy_id,
        segment_label(segment, segmented_by) AS segment,
        exact_sum(rated.exposure) AS exposure,
        exact_sum(rated.exposure * relativity) AS rated_exposure
    FROM rated
    JOIN histories USING (policy_id)
    WHERE latest_start BETWEEN first_day AND last_day
    GROUP BY 1, 2
),
latest AS (
    SELECT
        policy_id,
        min((-exposure, segment))[2] AS segment,
        coalesce(exact_sum(rated_exposure) / nullif(exact_sum(exposure), 0), 1) AS tariff
    FROM latest_by_segment
    GROUP BY policy_id
)
SELECT
    row_number() OVER (ORDER BY policy_id) - 1 AS unit,
    policy_id,
    segment,
    exposure,
    rated_exposure,
    tariff,
    covered_until
FROM histories
JOIN latest USING (policy_id)
