-- A row per claim of the experience, nil ones included, and period of $months in which it was
-- recorded: its state at the end of that period. Days count from 1970.
WITH dated AS NOT MATERIALIZED (  -- by the days that the records are about
    SELECT
        claim_states.* REPLACE (
            coalesce(own.as_at, claim_states.recorded) AS recorded,
            coalesce(file.as_at, delivered) AS delivered,
            coalesce(next.as_at, ends) AS ends
        )
    FROM claim_states
    LEFT JOIN record_days AS own ON own.recorded = claim_states.recorded
    LEFT JOIN record_days AS file ON file.recorded = delivered
    LEFT JOIN record_days AS next ON next.recorded = ends
),
restated AS NOT MATERIALIZED (FROM dated WHERE step > 1 OR NOT is_last),
beginnings AS (
    SELECT
        claim,
        min(report_date) AS report_date,
        arg_min(delivery, step) AS delivery,
        arg_min(delivered, step) AS delivered,
        arg_min(has_reports, step) AS has_reports
    FROM restated
    GROUP BY claim
),
period_ends AS (
    SELECT claim, amount, is_inferred, least(recorded, $known_until::DATE) AS day
    FROM restated
    QUALIFY step = max(step) OVER (PARTITION BY claim, month_number(day) // $months)
),
covered AS (
    SELECT DISTINCT claim
    FROM claim_cover
    WHERE NOT is_left_out(months, claim_count, last_day, $spells_end)
),
states AS (  -- a claim of one line is its own beginning and end. The accident is as last recorded
    SELECT
        claim,
        unit,
        last.policy_id,
        first_day,
        last_day,
        segment_label(segment, segmented_by, $segment_by) AS segment,
        ends,
        coalesce(beginnings.report_date, last.report_date) AS report_date,
        coalesce(beginnings.delivery, last.delivery) AS delivery,
        coalesce(beginnings.delivered, last.delivered) AS delivered,
        coalesce(beginnings.has_reports, last.has_reports) AS has_reports,
        if(period_ends.claim IS NULL, last.amount, period_ends.amount) AS amount,
        coalesce(period_ends.is_inferred, last.is_inferred) AS is_inferred,
        coalesce(period_ends.day, least(recorded, $known_until::DATE)) AS day
    FROM dated AS last
    LEFT JOIN covered USING (claim)
    LEFT JOIN claimants ON claimants.policy_id = if(covered.claim IS NULL, NULL, last.policy_id)
    LEFT JOIN beginnings USING (claim)
    LEFT JOIN period_ends USING (claim)
    WHERE is_last AND first_day <= $experience_end
)
SELECT
    claim,
    delivery,
    coalesce(unit, -1)::INTEGER AS unit,
    segment,
    month_number(first_day)::INTEGER AS first_month,
    month_number(last_day)::INTEGER AS last_month,
    (if(has_reports, coalesce(report_date, first_day), NULL) - DATE '1970-01-01')::INTEGER
        AS reported,
    (least(delivered, $known_until::DATE) - DATE '1970-01-01')::INTEGER AS delivered,
    (day - DATE '1970-01-01')::INTEGER AS recorded,
    (ends - DATE '1970-01-01')::INTEGER AS ends,
    is_inferred,
    amount
FROM states
WHERE states.unit IS NOT NULL OR policy_id IS NULL OR NOT EXISTS (FROM used WHERE kind = 'exposures')
ORDER BY
    states.unit, if(states.unit IS NULL, policy_id, NULL), first_day, last_day, segment,
    report_date, claim, day
