-- A row per policy, numbered from 0, with its years of experience.
-- A backtest sets $cover_until, so that the cover it holds out says nothing about the past.
-- materialized
SELECT
    row_number() OVER (ORDER BY policy_id) - 1 AS unit,
    policy_id,
    exact_sum(years) AS exposure,
    max(last_day) AS covered_until,
    coalesce(max(first_day) FILTER (first_day <= $cover_until), min(first_day)) AS latest_start
FROM earned
GROUP BY policy_id
