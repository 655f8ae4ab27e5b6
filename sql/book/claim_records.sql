-- A row per claim of the experience, nil ones included, and period of $months in which it was
-- recorded: its state at the end of that period. Days count from 1970.
WITH accidents AS (  -- as last recorded
    SELECT
        claim,
        arg_max((policy_id, first_day, last_day, segment, segmented_by), step) AS latest,
        min(report_date) AS report_date,
        arg_min(delivery, step) AS delivery,
        arg_min(delivered, step) AS delivered,
        arg_min(has_reports, step) AS has_reports,
        arg_max_null(ends, step) AS ends
    FROM claim_states
    GROUP BY claim
),
covered AS (
    SELECT DISTINCT claim
    FROM claim_cover
    WHERE NOT is_left_out(months, claim_count, last_day, $spells_end)
),
states AS (
    SELECT claim, amount, is_inferred, least(recorded, $known_until::DATE) AS day
    FROM claim_states
    QUALIFY step = max(step) OVER (PARTITION BY claim, month_number(day) // $months)
)
SELECT
    (dense_rank() OVER (ORDER BY latest, report_date, claim) - 1)::INTEGER AS claim,
    delivery,
    coalesce(unit, -1)::INTEGER AS unit,
    segment_label(latest[4], latest[5], $segment_by) AS segment,
    month_number(latest[2])::INTEGER AS first_month,
    month_number(latest[3])::INTEGER AS last_month,
    (if(has_reports, coalesce(report_date, latest[2]), NULL) - DATE '1970-01-01')::INTEGER
        AS reported,
    (least(delivered, $known_until::DATE) - DATE '1970-01-01')::INTEGER AS delivered,
    (day - DATE '1970-01-01')::INTEGER AS recorded,
    (ends - DATE '1970-01-01')::INTEGER AS ends,
    is_inferred,
    amount
FROM states
JOIN accidents USING (claim)
LEFT JOIN covered USING (claim)
LEFT JOIN claimants ON policy_id = if(covered.claim IS NULL, NULL, latest[1])
WHERE latest[2] <= $experience_end
    AND (unit IS NOT NULL OR latest[1] IS NULL OR NOT EXISTS (FROM used WHERE kind = 'exposures'))
ORDER BY 1, day
