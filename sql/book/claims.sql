-- From the delivered lines of claims to the claims that are experience, a step a query. A claim's
-- amount is worked out in `claim_states`, and passes through `claims` to `counted`.

-- name: claim_deliveries
-- A row per delivery of claims, with the day as at which it tells of them. Without --record-date
-- that is its latest record, report or accident, and never before an earlier delivery's day.
-- A file that is sent again has the day of its original.
-- Each full extract (cumulative = true) begins a generation. Claims that it lacks end there.
-- materialized
WITH latest_days AS (
    SELECT
        delivery,
        max(greatest(last_day, report_date, record_date)) AS latest_day,
        count(report_date) > 0 AS has_reports,
        count(paid) > 0 AS has_paid,
        count(outstanding) > 0 AS has_outstanding
    FROM main.claim_rows  -- the stored table, also where one policy alone is read
    GROUP BY delivery
),
placed AS (
    SELECT
        *,
        first_value(record_date) OVER copies AS stated_day,
        first_value(coalesce(record_date, latest_day)) OVER copies AS own_day
    FROM deliveries
    JOIN delivery_places USING (delivery)
    LEFT JOIN latest_days USING (delivery)
    WHERE kind = 'claims'
        AND list_contains($deliveries::INTEGER[] || $earlier_extracts::INTEGER[], delivery)
    WINDOW copies AS (PARTITION BY place[1] ORDER BY place)
),
numbered AS (
    SELECT
        delivery,
        rank() OVER so_far::INTEGER AS arrival,
        len(place) > 1 AS is_resent,
        json_extract_string(reading, '$.segment_by') AS segmented_by,
        json_extract_string(reading, '$.rows') IS NOT DISTINCT FROM 'movements' AS movements,
        coalesce(record_date, stated_day) IS NOT NULL AS is_dated,
        has_reports,
        has_paid,
        has_outstanding,
        coalesce(record_date, stated_day, max(own_day) OVER so_far) AS day,
        count_if(cumulative) OVER so_far AS generation
    FROM placed
    WINDOW so_far AS (ORDER BY place)
),
generations AS (
    SELECT
        generation,
        if(generation = min(generation) OVER (), NULL, arg_min(day, arrival)) AS begins
    FROM numbered
    GROUP BY generation
),
known AS (
    SELECT *, lead(begins) OVER (ORDER BY generation) AS ends
    FROM generations
    WHERE coalesce(begins <= $known_until::DATE, true)
)
FROM numbered JOIN known USING (generation)

-- name: claim_states
-- A row per line of claims that was known by $known_until, with its claim's incurred amount after
-- that line. A claim's lines follow their record dates, and then the order of their arrival.
-- An inferred date orders them, but never hides the first ones. `outstanding` is the part of the
-- amount that is not yet paid, where the files say so. In a column that has values, a blank is 0.
-- materialized
-- saved
WITH claim_lines AS NOT MATERIALIZED (  -- each with the day on which it was recorded
    SELECT
        claim_rows.* EXCLUDE (text, text_hash, record_date, paid, outstanding),
        claim_deliveries.* EXCLUDE (
            delivery, day, is_dated, is_resent, begins, has_paid, has_outstanding
        ),
        coalesce(outstanding, if(has_paid, amount - coalesce(paid, 0), if(has_outstanding, 0, NULL)))
            AS outstanding,
        (delivery::BIGINT << 40) + line AS line_id,
        hash(policy_id, claim_id) AS id_hash,
        -- An old file may come again with a claim that is newer than its day.
        if(is_resent, greatest(day, first_day, report_date), day) AS delivered,
        greatest(coalesce(record_date, delivered), begins) AS recorded,
        record_date IS NULL AND NOT is_dated AS is_inferred
    FROM claim_rows
    JOIN claim_deliveries USING (delivery)
    WHERE coalesce(report_date <= $known_until::DATE, true)
),
repeated AS MATERIALIZED (  -- a claim of one line needs none of the sorting below
    SELECT id_hash
    FROM claim_lines
    GROUP BY id_hash
    HAVING count(claim_id) > 1 OR min(generation) < max(generation)
),
histories AS NOT MATERIALIZED (FROM claim_lines SEMI JOIN repeated USING (id_hash)),
sole_risks AS (  -- a line that names no risk belongs to its claim's, if that leaves no doubt
    SELECT policy_id, claim_id, min(risk_id) AS sole_risk
    FROM histories
    WHERE risk_id IS NOT NULL
    GROUP BY policy_id, claim_id
    HAVING min(risk_id) = max(risk_id)
),
unnamed AS (  -- lines without a claim id are each a claim. Full extracts match them by policy and day
    SELECT line_id, (first_day, row_number() OVER same_day) AS nameless
    FROM histories
    WHERE claim_id IS NULL
    WINDOW same_day AS (PARTITION BY policy_id, generation, first_day ORDER BY amount, line_id)
),
identified AS NOT MATERIALIZED (
    SELECT
        histories.*,
        (histories.policy_id, coalesce(risk_id, sole_risk), histories.claim_id, nameless) AS identity
    FROM histories
    LEFT JOIN sole_risks
        ON sole_risks.policy_id IS NOT DISTINCT FROM histories.policy_id
        AND sole_risks.claim_id IS NOT DISTINCT FROM histories.claim_id
    LEFT JOIN unnamed USING (line_id)
),
known AS (
    SELECT
        line_id, claim, generation, recorded, arrival, line, movements, amount, outstanding,
        claim_type, at_fault
    FROM identified
    JOIN (
        SELECT identity, min(line_id) AS claim, min(arrival) AS first_arrival FROM identified GROUP BY 1
    ) USING (identity)
    WHERE coalesce(recorded <= $known_until::DATE, true) OR (is_inferred AND arrival = first_arrival)
),
ordered AS (
    SELECT
        line_id,
        claim,
        movements,
        amount,
        outstanding,
        last_value(claim_type IGNORE NULLS) OVER history AS claim_type,
        last_value(at_fault IGNORE NULLS) OVER history AS at_fault,
        row_number() OVER history AS step,
        lead(line) OVER history IS NULL AS is_last,
        count_if(NOT movements) OVER history AS statement,  -- movements add to the last full amount
        statement = count_if(NOT movements) OVER (
            history ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
        ) AS counts
    FROM known
    WINDOW history AS (PARTITION BY claim ORDER BY generation, recorded, arrival, line)
),
summed AS (
    SELECT * EXCLUDE (movements, statement) REPLACE (
        if(movements, as_amount(sum(in_nanos(amount)) OVER so_far), amount) AS amount,
        CASE
            WHEN NOT movements THEN outstanding
            WHEN bool_and(outstanding IS NOT NULL OR amount IS NULL) OVER so_far
                THEN as_amount(sum(in_nanos(outstanding)) OVER so_far)
        END AS outstanding
    )
    FROM ordered
    WINDOW so_far AS (PARTITION BY claim, statement ORDER BY step)
)
-- The other columns are joined afterwards, since each sort takes as long as its rows are wide.
SELECT histories.* EXCLUDE (amount, outstanding, claim_type, at_fault), summed.* EXCLUDE (line_id)
FROM histories
JOIN summed USING (line_id)
UNION ALL BY NAME
SELECT *, line_id AS claim, 1 AS step, true AS is_last, true AS counts
FROM claim_lines
ANTI JOIN repeated USING (id_hash)
WHERE coalesce(recorded <= $known_until::DATE, true) OR is_inferred

-- name: claimed_periods
-- A row per claim as it last stood, and calendar period of cover that it may lie in. As a part of
-- the next query, DuckDB would overrate its size, and hold all cover in memory for the join.
-- materialized
WITH claimed AS NOT MATERIALIZED (
    SELECT claim, policy_id, first_day AS opening, last_day AS closing
    FROM claim_states
    WHERE is_last AND policy_id IS NOT NULL
),
periods AS (
    SELECT opening, closing, first_day, months
    FROM (SELECT DISTINCT opening, closing FROM claimed)
    JOIN cover_starts ON months > 0 AND opening <= last_day AND closing >= first_day
)
SELECT claim, policy_id, first_day, months FROM claimed JOIN periods USING (opening, closing)

-- name: claim_cover
-- A row per claim as it last stood, and line of cover that could have had it.
-- Only spells are joined on the policy alone, which compares each claim with all its policy's lines.
-- materialized
-- saved
SELECT
    claim, first_day, last_day, months, exposure, claim_count, factors, report_by, charged_premium
FROM cover
JOIN claimed_periods USING (policy_id, first_day, months)
UNION ALL
SELECT
    claim, cover.first_day, cover.last_day, cover.months, exposure, claim_count, factors, report_by,
    charged_premium
FROM cover
JOIN (SELECT claim, policy_id, first_day, last_day FROM claim_states WHERE is_last) AS claimed
    ON claimed.policy_id = cover.policy_id
    AND claimed.first_day <= cover.last_day
    AND claimed.last_day >= cover.first_day
WHERE cover.months = 0

-- name: claims
-- A row per claim as it last stood: kept, nil or no_cover. `line` is its latest.
-- A claim `leaves_with_spell` if its spell is left out. A fleet's other spells keep their claims.
-- materialized
WITH leaving AS (
    SELECT claim
    FROM (SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM claim_cover)
    WHERE $spells_end::DATE IS NOT NULL
    GROUP BY claim
    -- A claim goes with cover that can have had one, and in doubt it stays.
    HAVING arg_max(left_out, (coalesce(claim_count, 1) > 0, NOT left_out))
)
SELECT
    claim,
    delivery,
    line,
    first_day,
    last_day,
    months,
    segment,
    segmented_by,
    policy_id,
    claim_id,
    claim_type,
    at_fault,
    amount,
    covered.claim IS NOT NULL AS linked,
    leaving.claim IS NOT NULL AS leaves_with_spell,
    CASE
        WHEN amount <= 0 THEN 'nil'
        WHEN linked OR policy_id IS NULL THEN 'kept'
        WHEN EXISTS (FROM used WHERE kind = 'exposures') THEN 'no_cover'
        ELSE 'kept'
    END AS state
FROM claim_states
LEFT JOIN (SELECT DISTINCT claim FROM claim_cover) AS covered USING (claim)
LEFT JOIN leaving USING (claim)
WHERE is_last AND ends IS NULL

-- name: unlisted
-- A row per policy and stretch of time in which claim_count states more claims than are listed.
-- Counts and claims may come by spell, month, quarter or year, so those that overlap are compared
-- together. Months are compared by the quarter. `amount` is what claim_cost states beyond the listed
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
    FROM cover
    WHERE claim_count > 0 AND NOT is_left_out(months, claim_count, last_day, $spells_end)
        AND NOT (counts_include_nil AND coalesce(claim_cost <= 0, false))  -- all closed at nil
),
entries AS (
    SELECT *, NULL AS state FROM stated
    UNION ALL
    SELECT policy_id, first_day, last_day, months, 0, 0, if(state = 'nil', 0, -amount), state
    FROM claims
    SEMI JOIN stated USING (policy_id)
    WHERE linked AND NOT leaves_with_spell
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
    if(count(cost) = count(*), greatest(sum(cost::DECIMAL(38, 6))::DOUBLE, 0), NULL) AS amount
FROM numbered
GROUP BY policy_id, stretch
HAVING claim_count > 0

-- name: claimant_numbers
-- A row per claimant: a policy with a claim on its cover, a nil one included. Claimants are numbered
-- from 0 in the order of their ids.
-- materialized
SELECT (row_number() OVER (ORDER BY policy_id) - 1)::INTEGER AS claimant, policy_id
FROM (
    SELECT policy_id FROM claim_states SEMI JOIN claim_cover USING (claim) WHERE is_last
    UNION
    SELECT policy_id FROM unlisted
    WHERE first_day <= $experience_end AND NOT in_gap(first_day, last_day, $gaps)
)

-- name: counted
-- A row per listed claim, or group of unlisted claims, that is experience. `amount` is the cost of
-- all the row's claims, and so is a claim's size only where there is one claim.
-- materialized
WITH every_claim AS (
    SELECT
        if(linked, policy_id, NULL) AS policy_id,
        if(segment IS NULL, NULL, segment_label(segment, segmented_by, $segment_by)) AS segment,
        first_day,
        last_day,
        months,
        1 AS claim_count,
        claim_type,
        at_fault,
        amount,
        claim
    FROM claims
    WHERE state = 'kept' AND NOT leaves_with_spell
    UNION ALL BY NAME
    FROM unlisted
)
SELECT coalesce(claim, -row_number() OVER ()) AS entry, *, claim IS NOT NULL AS listed
FROM every_claim
LEFT JOIN claimant_numbers USING (policy_id)
WHERE first_day <= $experience_end AND NOT in_gap(first_day, last_day, $gaps)

-- name: set_aside
-- A row per valid line that is not in use. Movements share the fate of their claim.
SELECT delivery, line, 'superseded' AS reason FROM superseded
UNION ALL
SELECT delivery, line, fate FROM amended_cover WHERE fate IS NOT NULL
UNION ALL
SELECT claim_states.delivery, claim_states.line, if(counts, state, 'superseded') AS reason
FROM claim_states
JOIN claims USING (claim)
WHERE reason <> 'kept'

-- name: accounts
-- A row per delivery used, where rows_read = kept + filtered + superseded + nil + quarantined.
SELECT
    delivery,
    kind,
    file,
    content_hash,
    rows_read,
    rows_read - rows_filtered - rows_quarantined - count(reason) AS kept,
    rows_filtered + count(*) FILTER (reason = 'merged') AS filtered,
    count(*) FILTER (reason = 'superseded') AS superseded,
    count(*) FILTER (reason = 'nil') AS nil,
    rows_quarantined + count(*) FILTER (reason IN ('no_cover', 'unmatched_reversal')) AS quarantined,
    count(*) FILTER (reason = 'no_cover') AS waiting
FROM deliveries
SEMI JOIN used USING (delivery)
LEFT JOIN set_aside USING (delivery)
GROUP BY delivery, kind, file, content_hash, rows_read, rows_filtered, rows_quarantined
ORDER BY delivery
