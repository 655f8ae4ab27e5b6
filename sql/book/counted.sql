-- The claims of claims.sql as the model takes them: by policy, segment, period and risk class.

-- name: claimants
-- A row per claimant, in order, with its number of counted claims.
SELECT claimant, policy_id, coalesce(claims, 0)::BIGINT AS claim_count
FROM claimant_numbers
LEFT JOIN (SELECT claimant, sum(claim_count) AS claims FROM counted GROUP BY 1) USING (claimant)
ORDER BY claimant

-- name: claimant_segments
-- A row per claimant with its policy's segment. Where a book has segments, tasks/book/rated_book.py
-- binds a table in place of this.
SELECT 0 AS claimant, 'all' AS policy_segment WHERE false

-- name: amounts
-- A row per row of `counted` whose cost is known, in the order of claimants.
SELECT
    amount,
    coalesce(claimant, -1) AS unit,
    coalesce(policy_segment, counted.segment, 'all') AS label,
    month_number(first_day) AS first_month,
    month_number(last_day) AS last_month,
    claim_count::BIGINT AS claims,
    listed
FROM counted
LEFT JOIN claimant_segments USING (claimant)
WHERE amount IS NOT NULL
ORDER BY unit, amount, label <> 'all', label, first_month, last_month, claims, listed

-- name: claim_tallies
-- A row per segment and shortest period that is sure to hold the claims; months is 0 if none is.
-- materialized
WITH summed AS (
    SELECT
        coalesce(policy_segment, segment, 'all') AS segment,
        first_day,
        last_day,
        listed,
        claimant IS NOT NULL AS linked,
        sum(claim_count) AS claims
    FROM counted
    LEFT JOIN claimant_segments USING (claimant)
    GROUP BY ALL
),
dated AS (
    SELECT
        *,
        CASE
            WHEN last_day <= period_end(first_day, 3) THEN 3
            WHEN year(last_day) = year(first_day) THEN 12
            ELSE 0
        END AS months
    FROM summed
)
SELECT
    segment,
    period_start(first_day, greatest(months, 3)) AS start,
    months,
    listed,
    linked,
    sum(claims)::BIGINT AS claims
FROM dated
GROUP BY ALL
ORDER BY ALL

-- name: segments
-- A row per segment, in order, and the whole book first.
FROM (
    SELECT 'all' AS segment
    UNION SELECT segment FROM segment_spans
    UNION SELECT segment FROM claim_tallies
    UNION SELECT segment_label(segment, segmented_by, $segment_by) FROM totals WHERE segment IS NOT NULL
)
ORDER BY segment <> 'all', segment

-- name: claim_years
-- A row per claimant and calendar year in which it has claims. Undated claims lie in their first.
SELECT claimant, year(first_day)::INTEGER AS year, sum(claim_count)::INTEGER AS claims
FROM counted
WHERE claimant IS NOT NULL
GROUP BY ALL
ORDER BY ALL

-- name: period_claims
-- A row per claim of a policy, or group of unlisted ones, and period of $months that has it.
-- Claims that are only counted on a spell lie in its first period, or with $spread_claims in all.
WITH claim_shares AS (
    SELECT
        first_day,
        last_day,
        months,
        start,
        if($spread_claims, share / sum(share) OVER span, (start = min(start) OVER span)::INTEGER)
            AS share
    FROM span_periods
    WHERE share > 0
    WINDOW span AS (
        PARTITION BY first_day, last_day, months ORDER BY start
        ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
    )
)
SELECT claimant, (month_number(start) // $months)::INTEGER AS period, claim_count * share AS claims
FROM counted
JOIN claim_shares USING (first_day, last_day, months)
WHERE claimant IS NOT NULL AND share > 0

-- name: class_claims
-- A row per counted claim of a policy, and line of cover that could have had it. Where there are
-- several, they share the claim by their stated counts, or else by their exposure.
-- materialized
WITH lines AS (
    SELECT
        claim AS entry, factors, report_by, charged_premium, claim_count AS stated,
        exposure * earned AS years
    FROM (SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM claim_cover)
    JOIN spans USING (first_day, last_day, months, left_out)
    UNION ALL
    SELECT entry, factors, report_by, charged_premium, earned.claim_count, years
    FROM earned
    JOIN counted
        ON counted.policy_id = earned.policy_id
        AND counted.first_day <= earned.last_day
        AND counted.last_day >= earned.first_day
    WHERE NOT listed
),
candidates AS MATERIALIZED (FROM lines WHERE years > 0),
weights AS (
    SELECT entry, max(stated) > 0 AS by_count, if(by_count, sum(stated), exact_sum(years)) AS total
    FROM candidates
    GROUP BY entry
)
SELECT
    claimant,
    first_day,
    last_day,
    code AS risk_class,
    hash(report_by) AS report_class,
    coalesce(charged_premium > 0, false) AS is_charged,
    claim_type,
    at_fault,
    amount / claim_count AS mean_amount,
    claim_count * if(by_count, coalesce(stated, 0), years) / total AS claim_count
FROM candidates
JOIN weights USING (entry)
JOIN counted USING (entry)
JOIN class_codes ON factors IS NOT DISTINCT FROM class_codes.risk_class
WHERE total > 0 AND claimant IS NOT NULL

-- name: class_counts
-- A row per risk class that has claims.
SELECT risk_class, exact_sum(claim_count) AS claims FROM class_claims GROUP BY risk_class

-- name: named_types
-- A row per type of claim that is rated apart, numbered from 1: the six costliest of those with 30
-- claims of known cost on policies. Case does not matter. Blank and other types are pooled as 0.
-- materialized
SELECT type_key, name, row_number() OVER (ORDER BY type_key)::INTEGER AS type_number
FROM (
    SELECT lower(claim_type) AS type_key, min(claim_type) AS name
    FROM counted
    WHERE type_key <> '(other)' AND amount > 0 AND claimant IS NOT NULL
    GROUP BY type_key
    HAVING count(*) >= 30
    ORDER BY sum(amount::DECIMAL(38, 6)) DESC, type_key
    LIMIT 6
)

-- name: class_amounts
-- A row per known cost and risk class that could have had it, with the mean amount of its claims.
SELECT
    claimant,
    risk_class,
    month_number(first_day) // $months AS period,
    coalesce(type_number, 0) AS claim_type,
    claim_count::DOUBLE AS claims,
    mean_amount AS amount,
    month_number(first_day) AS first_month,
    month_number(last_day) AS last_month
FROM class_claims
LEFT JOIN named_types ON type_key = lower(class_claims.claim_type)
WHERE mean_amount IS NOT NULL AND claim_count > 0
ORDER BY ALL

-- name: period_states
-- A row per claim of the experience, nil ones included, and period of $months in which it was
-- recorded: its state at the end of that period.
-- materialized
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
    SELECT claim, amount, outstanding, is_inferred, least(recorded, $known_until::DATE) AS day
    FROM restated
    SEMI JOIN (
        SELECT claim, max(step) AS step
        FROM restated
        GROUP BY claim, month_number(least(recorded, $known_until::DATE)) // $months
    ) USING (claim, step)
),
covered AS (
    SELECT DISTINCT claim
    FROM claim_cover
    WHERE NOT is_left_out(months, claim_count, last_day, $spells_end)
),
states AS (  -- a claim of one line is its own beginning and end. The accident is as last recorded
    SELECT
        claim,
        claimant,
        last.policy_id,
        last.claim_type,
        first_day,
        last_day,
        segment_label(segment, segmented_by, $segment_by) AS label,
        ends,
        coalesce(beginnings.report_date, last.report_date) AS report_date,
        coalesce(beginnings.delivery, last.delivery) AS delivery,
        coalesce(beginnings.delivered, last.delivered) AS delivered,
        coalesce(beginnings.has_reports, last.has_reports) AS has_reports,
        if(period_ends.claim IS NULL, last.amount, period_ends.amount) AS amount,
        if(period_ends.claim IS NULL, last.outstanding, period_ends.outstanding) AS outstanding,
        coalesce(period_ends.is_inferred, last.is_inferred) AS is_inferred,
        coalesce(period_ends.day, least(recorded, $known_until::DATE)) AS day
    FROM dated AS last
    LEFT JOIN covered USING (claim)
    LEFT JOIN claimant_numbers
        ON claimant_numbers.policy_id = if(covered.claim IS NULL, NULL, last.policy_id)
    LEFT JOIN beginnings USING (claim)
    LEFT JOIN period_ends USING (claim)
    WHERE is_last AND first_day <= $experience_end
)
SELECT
    claim,
    delivery,
    coalesce(claimant, -1) AS claimant,
    label,
    coalesce(type_number, 0) AS claim_type,
    month_number(first_day) AS first_month,
    month_number(last_day) AS last_month,
    day_number(if(has_reports, coalesce(report_date, first_day), NULL)) AS reported,
    day_number(least(delivered, $known_until::DATE)) AS delivered,
    day_number(day) AS recorded,
    day_number(ends) AS ends,
    is_inferred,
    amount,
    outstanding
FROM states
LEFT JOIN named_types ON type_key = lower(states.claim_type)
WHERE states.claimant IS NOT NULL OR policy_id IS NULL
    OR NOT EXISTS (FROM used WHERE kind = 'exposures')
ORDER BY
    states.claimant, if(states.claimant IS NULL, policy_id, NULL), first_day, last_day, label,
    report_date, claim, day

-- name: claim_records
-- A row per row of `period_states`, in order. With $paid_only, `amount` is what had been paid.
SELECT * EXCLUDE (outstanding) REPLACE (if($paid_only, round(amount - outstanding, 6), amount) AS amount)
FROM period_states

-- name: outstanding_cost
-- One row: the share of the known cost up to $claim_limit that is outstanding, whether any claim says
-- how much has been paid, and whether every state of every claim does.
SELECT
    exact_sum(least(greatest(limited - paid, 0), limited)) / nullif(exact_sum(limited), 0) AS share,
    count(paid) > 0 AS is_given,
    count(paid) = count(*)
        AND NOT EXISTS (FROM claim_states WHERE amount > 0 AND outstanding IS NULL) AS is_complete
FROM (
    SELECT
        least(counted.amount, $claim_limit * claim_count) AS limited,
        counted.amount - outstanding AS paid
    FROM counted
    LEFT JOIN (SELECT claim, outstanding FROM claim_states WHERE is_last) USING (claim)
    WHERE counted.amount > 0
)

-- name: costliest_claims
-- A row for each of the $most largest listed claims, in order. `line` is the claim's latest.
SELECT
    delivery,
    line,
    counted.amount,
    counted.amount AS incurred,
    outstanding,
    month_number(counted.first_day) AS first_month,
    month_number(counted.last_day) AS last_month
FROM counted
JOIN claim_states USING (claim)
WHERE is_last AND counted.amount > 0
ORDER BY counted.amount DESC, counted.first_day, claim
LIMIT $most

-- name: recent_claims
-- A row per row of `counted` that a policy has had since $history_from. A blank is at fault.
SELECT * REPLACE (coalesce(at_fault, true) AS at_fault)
FROM counted
WHERE claimant IS NOT NULL AND coalesce(first_day >= $history_from::DATE, true)

-- name: at_fault_share
-- One row: the share of those claims that are at fault, and so set the bonus-malus.
SELECT coalesce(sum(claim_count * at_fault::INTEGER) / sum(claim_count), 1) FROM recent_claims

-- name: class_faults
-- A row per recent claim and risk class that could have had it. Its type is 1 if it is at fault.
SELECT
    risk_class,
    month_number(first_day) // $months AS period,
    coalesce(at_fault, true)::INTEGER AS claim_type,
    claim_count::DOUBLE AS claims
FROM class_claims
WHERE claim_count > 0 AND coalesce(first_day >= $history_from::DATE, true)
ORDER BY ALL

-- name: own_counts
-- A row per claimant that has recent claims at fault, in order.
SELECT claimant, sum(claim_count)::BIGINT AS claims
FROM recent_claims
WHERE at_fault
GROUP BY claimant
ORDER BY claimant

-- name: own_amounts
-- A row per such claim of known size, by claimant and accident.
SELECT
    claimant,
    policy_id,
    amount,
    month_number(first_day) AS first_month,
    month_number(last_day) AS last_month
FROM recent_claims
WHERE at_fault AND claim_count = 1 AND amount > 0
ORDER BY claimant, first_day, claim, amount

-- name: policy_claims
-- A row per line of claims of the one policy that is read, and what became of it.
WITH fates AS (
    SELECT
        claim_states.delivery,
        claim_states.line,
        CASE
            WHEN NOT counts OR ends IS NOT NULL THEN 'superseded'
            WHEN counted.first_day < $history_from::DATE THEN 'too old'
            WHEN NOT counted.at_fault THEN 'not at fault'
            WHEN listed THEN 'counted'
            WHEN state = 'kept' AND in_gap(claims.first_day, claims.last_day, $gaps) THEN 'in a gap'
            WHEN state = 'kept' THEN 'after the experience'
            ELSE state
        END AS fate
    FROM claim_states
    LEFT JOIN claims USING (claim)
    LEFT JOIN counted USING (claim)
)
SELECT
    file,
    line,
    claim_id,
    first_day,
    last_day,
    amount,
    coalesce(fate, 'recorded later') AS state,
    report_date,
    coalesce(claim_rows.record_date, deliveries.record_date) AS record_date,
    json_extract_string(reading, '$.rows') IS NOT DISTINCT FROM 'movements' AS is_movement
FROM claim_rows
JOIN deliveries USING (delivery)
LEFT JOIN fates USING (delivery, line)
WHERE fate IS NOT NULL OR delivery IN (SELECT delivery FROM used)
ORDER BY first_day, delivery, line
