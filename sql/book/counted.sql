-- The claims that are experience: their numbers, amounts and histories.

-- name: retained_claims
-- A row per claim that does not go with a spell that is left out. A fleet's other spells keep theirs.
WITH dropped AS (
    SELECT claim
    FROM (SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM claim_cover)
    WHERE $spells_end::DATE IS NOT NULL
    GROUP BY claim
    -- A claim goes with cover that can have had one, and in doubt it stays.
    HAVING arg_max(left_out, (coalesce(claim_count, 1) > 0, NOT left_out))
)
FROM claims ANTI JOIN dropped USING (claim)

-- name: unlisted
-- A row per policy and stretch of time in which claim_count states more claims than are listed.
-- Counts and claims may come by spell, month, quarter or year, so those that overlap are compared
-- together. Months are compared by the quarter. `cost` is what claim_cost states beyond the listed
-- amounts, where all of them are known.
-- materialized
WITH stated AS MATERIALIZED (
    SELECT
        policy_id,
        first_day,
        last_day,
        months,
        if(counts_include_nil, claim_count, 0) AS with_nil,
        if(counts_include_nil, 0, claim_count) AS without_nil,
        if(claim_cost < 0, 0, claim_cost) AS cost
    FROM spells_marked
    WHERE claim_count > 0 AND NOT left_out
        AND NOT (counts_include_nil AND coalesce(claim_cost <= 0, false))  -- all closed at nil
),
entries AS (
    SELECT *, NULL AS state FROM stated
    UNION ALL
    SELECT policy_id, first_day, last_day, months, 0, 0, if(state = 'nil', 0, -amount), state
    FROM retained_claims
    SEMI JOIN stated USING (policy_id)
    WHERE linked
),
widened AS (
    SELECT
        *,
        if(months = 1, period_start(first_day, 3), first_day) AS opening,
        if(months = 1, period_end(last_day, 3), last_day) AS closing
    FROM entries
),
marked AS (
    SELECT
        *,
        coalesce(opening > max(closing) OVER (
            PARTITION BY policy_id ORDER BY opening
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        ), true) AS opens_stretch
    FROM widened
),
numbered AS (
    SELECT *, count_if(opens_stretch) OVER (PARTITION BY policy_id ORDER BY opening) AS stretch
    FROM marked
)
SELECT
    policy_id,
    min(first_day) FILTER (state IS NULL) AS first_day,
    max(last_day) FILTER (state IS NULL) AS last_day,
    min(months) FILTER (state IS NULL) AS months,
    (
        greatest(sum(with_nil) - count(*) FILTER (state = 'nil'), 0)
        + sum(without_nil)
        - count(*) FILTER (state = 'kept')
    )::BIGINT AS claim_count,
    if(count(cost) = count(*), greatest(sum(cost::DECIMAL(38, 6))::DOUBLE, 0), NULL) AS cost
FROM numbered
GROUP BY policy_id, stretch
HAVING claim_count > 0

-- name: counted
-- A row per listed claim or group of unlisted claims that is experience. The stated cost of one
-- claim is its amount. That of several is no claim's size, and stays their `bulk_cost`.
-- materialized
WITH every_claim AS (
    SELECT
        if(linked, policy_id, NULL) AS policy_id,
        if(segment IS NULL, NULL, segment_label(segment, segmented_by, $segment_by)) AS segment,
        first_day,
        last_day,
        months,
        1 AS claim_count,
        amount,
        claim
    FROM retained_claims
    WHERE state = 'kept'
    UNION ALL BY NAME
    SELECT
        policy_id,
        first_day,
        last_day,
        months,
        claim_count,
        if(claim_count = 1 AND cost > 0, cost, NULL) AS amount,
        if(amount IS NULL, cost, NULL) AS bulk_cost
    FROM unlisted
)
SELECT coalesce(claim, -row_number() OVER ()) AS entry, *, claim IS NOT NULL AS listed
FROM every_claim
WHERE first_day <= $experience_end AND NOT in_gap(first_day, last_day, $gaps)

-- name: claimants
-- A row per policy with a claim on its cover, nil ones included, numbered from 0 in order.
-- materialized
WITH every_claim AS (
    SELECT policy_id, claim_count FROM counted WHERE policy_id IS NOT NULL
    UNION ALL
    SELECT policy_id, 0
    FROM claim_states
    ANTI JOIN counted USING (claim)
    SEMI JOIN claim_cover USING (claim)
    WHERE is_last
)
SELECT
    (row_number() OVER (ORDER BY policy_id) - 1)::INTEGER AS unit,
    policy_id,
    sum(claim_count)::BIGINT AS claim_count
FROM every_claim
GROUP BY policy_id
ORDER BY unit

-- name: numbered_claims
-- `counted`, with the number of each claim's policy, if it has one.
-- materialized
SELECT counted.* EXCLUDE (policy_id), unit FROM counted LEFT JOIN claimants USING (policy_id)

-- name: claimant_segments
-- A row per claimant with its segment, which is given in place of this where a book has segments.
SELECT 0 AS unit, 'all' AS segment WHERE false

-- name: placed
-- `counted`, with the number and segment of each claim's policy.
SELECT
    counted.* EXCLUDE (unit, segment),
    coalesce(unit, -1) AS unit,
    coalesce(claimant_segments.segment, counted.segment, 'all') AS segment
FROM numbered_claims AS counted
LEFT JOIN claimant_segments USING (unit)

-- name: segments
-- A row per segment, numbered from 1; the whole book is 0.
-- materialized
SELECT segment, row_number() OVER (ORDER BY segment <> 'all', segment) - 1 AS code
FROM (
    SELECT 'all' AS segment
    UNION SELECT segment FROM segment_spans
    UNION SELECT segment FROM placed
    UNION SELECT segment_label(segment, segmented_by, $segment_by) FROM totals WHERE segment IS NOT NULL
)
ORDER BY code

-- name: amounts
-- A row per counted claim of known size, and per group of `claims` with only a total cost.
SELECT
    coalesce(amount, bulk_cost) AS amount,
    unit::INTEGER AS unit,
    code::INTEGER AS segment,
    month_number(first_day)::INTEGER AS first_month,
    month_number(last_day)::INTEGER AS last_month,
    claim_count::BIGINT AS claims,
    listed
FROM placed
JOIN segments USING (segment)
WHERE coalesce(amount, bulk_cost) IS NOT NULL
ORDER BY unit, 1, segment, first_month, last_month, claims, listed

-- name: policy_amounts
-- A row per counted claim of known size, of the one policy that is read.
SELECT amount, month_number(first_day) AS first_month, month_number(last_day) AS last_month
FROM counted
WHERE amount IS NOT NULL
ORDER BY first_day, claim, amount

-- name: claim_records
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

-- name: claim_tallies
-- A row per segment and shortest period that is sure to hold the claims; months is 0 if none is.
WITH summed AS (
    SELECT segment, first_day, last_day, listed, unit >= 0 AS linked, sum(claim_count) AS claims
    FROM placed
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

-- name: claim_years
-- A row per claimant and calendar year in which it has claims. Undated claims lie in their first.
SELECT unit, year(first_day)::INTEGER AS year, sum(claim_count)::INTEGER AS claims
FROM numbered_claims
WHERE unit IS NOT NULL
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
SELECT unit, (month_number(start) // $months)::INTEGER AS period, claim_count * share AS claims
FROM numbered_claims
JOIN claim_shares USING (first_day, last_day, months)
WHERE unit IS NOT NULL AND share > 0

-- name: class_claims
-- A row per counted claim of a policy, and line of cover that could have had it. Where there are
-- several, they share the claim by their stated counts, or else by their exposure.
-- materialized
WITH lines AS (
    SELECT claim AS entry, factors, claim_count AS stated, exposure * earned AS years
    FROM (SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM claim_cover)
    JOIN spans USING (first_day, last_day, months, left_out)
    UNION ALL
    SELECT entry, factors, earned.claim_count, years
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
    unit,
    first_day,
    last_day,
    months,
    code AS risk_class,
    coalesce(amount, bulk_cost) / claim_count AS mean_amount,
    claim_count * if(by_count, coalesce(stated, 0), years) / total AS claim_count
FROM candidates
JOIN weights USING (entry)
JOIN numbered_claims USING (entry)
JOIN class_codes ON factors IS NOT DISTINCT FROM class_codes.risk_class
WHERE total > 0 AND unit IS NOT NULL

-- name: class_counts
-- A row per risk class that has claims.
SELECT risk_class, exact_sum(claim_count) AS claims FROM class_claims GROUP BY risk_class

-- name: class_amounts
-- A row per known cost and risk class that could have had it, with the mean amount of its claims.
SELECT
    unit,
    risk_class,
    month_number(first_day) // $months AS period,
    claim_count::DOUBLE AS claims,
    mean_amount AS amount
FROM class_claims
WHERE mean_amount IS NOT NULL AND claim_count > 0
ORDER BY ALL

-- name: policy_claims
-- A row per line of claims of the one policy that is read, and what became of it.
WITH fates AS (
    SELECT
        claim_states.delivery,
        claim_states.line,
        CASE
            WHEN NOT counts OR ends IS NOT NULL THEN 'superseded'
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
