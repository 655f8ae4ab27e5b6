-- A row per line of cover in force at its policy's latest start. With $weighs_by_day its weight
-- is its exposure a year, so that open-ended cover counts as one risk like any other.
SELECT
    policy_id,
    segment_label(segment, segmented_by, $segment_by) AS segment,
    risk_class,
    relativity,
    severity_relativity,
    charged_premium,
    if($weighs_by_day, rated.exposure * 365 / (last_day - first_day + 1), rated.exposure) AS weight
FROM rated
JOIN units USING (policy_id)
WHERE ($has_tariff OR $segment_by IS NOT NULL) AND latest_start BETWEEN first_day AND last_day
