-- From the lines of claims to each claim's history and last state, and to what is set aside.

-- name: claim_deliveries
-- A row per delivery of claims, with the day as at which it tells of them. Without --record-date
-- that is its latest record, report or accident, and never before an earlier delivery's day.
-- Each full extract (cumulative = true) begins a generation. Claims that it lacks end there.
-- materialized
WITH latest_days AS (
    SELECT
        delivery,
        max(greatest(last_day, report_date, record_date)) AS latest_day,
        count(report_date) > 0 AS has_reports
    FROM main.claim_rows  -- the stored table, also where one policy alone is read
    GROUP BY delivery
),
numbered AS (
    SELECT
        delivery,
        arrival,
        json_extract_string(reading, '$.segment_by') AS segmented_by,
        json_extract_string(reading, '$.rows') IS NOT DISTINCT FROM 'movements' AS movements,
        record_date IS NOT NULL AS is_dated,
        has_reports,
        coalesce(record_date, max(coalesce(record_date, latest_day)) OVER so_far) AS day,
        count_if(cumulative) OVER so_far AS generation
    FROM deliveries
    LEFT JOIN latest_days USING (delivery)
    WHERE kind = 'claims'
        AND list_contains($deliveries::INTEGER[] || $earlier_extracts::INTEGER[], delivery)
    WINDOW so_far AS (ORDER BY arrival)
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

-- name: claim_lines
-- A row per line of claims, with the day on which it was recorded.
SELECT
    claim_rows.* EXCLUDE (text, text_hash, record_date, paid, outstanding),
    claim_deliveries.* EXCLUDE (delivery, day, is_dated, begins),
    (delivery::BIGINT << 40) + line AS line_id,
    hash(policy_id, claim_id) AS id_hash,
    day AS delivered,
    greatest(coalesce(record_date, day), begins) AS recorded,
    record_date IS NULL AND NOT is_dated AS is_inferred
FROM claim_rows
JOIN claim_deliveries USING (delivery)
WHERE coalesce(report_date <= $known_until::DATE, true)

-- name: claim_states
-- A row per line of claims that was known by $known_until, with its claim's incurred amount after
-- that line. A claim's lines follow their record dates, and then the order of their arrival.
-- An inferred date orders them, but never hides the first ones.
-- materialized
WITH repeated AS MATERIALIZED (  -- a claim of one line needs none of the sorting below
    SELECT id_hash
    FROM claim_lines
    GROUP BY id_hash
    HAVING count(claim_id) > 1 OR min(generation) < max(generation)
),
identified AS (
    SELECT
        *,
        -- A line that names no risk belongs to its claim's, if that leaves no doubt.
        coalesce(
            risk_id, if(min(risk_id) OVER ids = max(risk_id) OVER ids, min(risk_id) OVER ids, NULL)
        ) AS risk,
        -- Lines without a claim id are each a claim. Full extracts match them by policy and day.
        if(claim_id IS NULL, (first_day, row_number() OVER same_day), NULL) AS nameless
    FROM claim_lines
    SEMI JOIN repeated USING (id_hash)
    WINDOW
        ids AS (PARTITION BY policy_id, claim_id),
        same_day AS (
            PARTITION BY policy_id, claim_id, generation, first_day ORDER BY amount, line_id
        )
),
known AS (
    SELECT * EXCLUDE (risk, nameless), min(line_id) OVER same_claim AS claim
    FROM identified
    WINDOW same_claim AS (PARTITION BY policy_id, risk, claim_id, nameless)
    QUALIFY coalesce(recorded <= $known_until::DATE, true)
        OR (is_inferred AND arrival = min(arrival) OVER same_claim)
),
ordered AS (
    SELECT
        *,
        row_number() OVER history AS step,
        count_if(NOT movements) OVER history AS statement  -- movements add to the last full amount
    FROM known
    WINDOW history AS (PARTITION BY claim ORDER BY generation, recorded, arrival, line)
)
SELECT
    * EXCLUDE (statement) REPLACE (
        -- Decimals, so that movements which cancel leave exactly nil, also after an exchange rate.
        if(
            movements,
            round(sum(amount::DECIMAL(38, 9)) OVER so_far, 6)::DOUBLE,
            amount
        ) AS amount
    ),
    step = max(step) OVER (PARTITION BY claim) AS is_last,
    statement = max(statement) OVER (PARTITION BY claim) AS counts
FROM ordered
WINDOW so_far AS (PARTITION BY claim, statement ORDER BY step)
UNION ALL BY NAME
SELECT *, line_id AS claim, 1 AS step, true AS is_last, true AS counts
FROM claim_lines
ANTI JOIN repeated USING (id_hash)
WHERE coalesce(recorded <= $known_until::DATE, true) OR is_inferred

-- name: claimed_periods
-- A row per claim as it last stood, and calendar period of cover that it may lie in.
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
SELECT claim, first_day, last_day, months, exposure, claim_count, factors
FROM cover
JOIN claimed_periods USING (policy_id, first_day, months)
UNION ALL
SELECT claim, cover.first_day, cover.last_day, cover.months, exposure, claim_count, factors
FROM cover
JOIN (SELECT claim, policy_id, first_day, last_day FROM claim_states WHERE is_last) AS claimed
    ON claimed.policy_id = cover.policy_id
    AND claimed.first_day <= cover.last_day
    AND claimed.last_day >= cover.first_day
WHERE cover.months = 0

-- name: claims
-- A row per claim as it last stood: kept, nil or no_cover. `line` is its latest.
-- materialized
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
    amount,
    covered.claim IS NOT NULL AS linked,
    CASE
        WHEN amount <= 0 THEN 'nil'
        WHEN linked OR policy_id IS NULL THEN 'kept'
        WHEN EXISTS (FROM used WHERE kind = 'exposures') THEN 'no_cover'
        ELSE 'kept'
    END AS state
FROM claim_states
LEFT JOIN (SELECT DISTINCT claim FROM claim_cover) AS covered USING (claim)
WHERE is_last AND ends IS NULL

-- name: set_aside
-- A row per valid line that is not in use. Movements share the fate of their claim.
SELECT delivery, line, 'superseded' AS reason FROM superseded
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
    rows_filtered AS filtered,
    count(*) FILTER (reason = 'superseded') AS superseded,
    count(*) FILTER (reason = 'nil') AS nil,
    rows_quarantined + count(*) FILTER (reason = 'no_cover') AS quarantined,
    count(*) FILTER (reason = 'no_cover') AS waiting
FROM deliveries
SEMI JOIN used USING (delivery)
LEFT JOIN set_aside USING (delivery)
GROUP BY delivery, kind, file, content_hash, rows_read, rows_filtered, rows_quarantined
ORDER BY delivery

-- name: record_days
-- A row per day on which claims were recorded, with the day `as_at` which those records show them.
-- An extract of 31 March is often dated 5 April, when it was made. It is known by having no
-- accident or report of April, and its claims are then no older than they were on 31 March.
-- materialized
WITH days AS (
    SELECT
        recorded,
        count(*) AS lines,
        count(report_date) > 0 AS has_reports,
        max(last_day) AS accident,
        max(greatest(last_day, report_date)) AS event
    FROM claim_states
    GROUP BY recorded
),
so_far AS (
    SELECT
        recorded,
        has_reports,
        max(event) OVER earlier AS latest,
        -- A day of a running log has few of its month's lines.
        4 * lines >= sum(lines) OVER (PARTITION BY month_number(recorded)) AS is_extract,
        -- Later reports of earlier accidents show that only the accidents were cut off.
        latest <= period_end(max(accident) OVER earlier, 3) AS is_cut_off,
        least(recorded, last_day(latest)) AS reach
    FROM days
    WINDOW earlier AS (ORDER BY recorded)
),
judged AS (
    SELECT
        recorded,
        -- After two months, an extract may well show how earlier accidents have run off since.
        recorded - reach <= 62 OR (has_reports AND latest > lag(latest) OVER (ORDER BY recorded))
            AS is_only_late,
        if(is_extract AND is_cut_off AND is_only_late, reach, recorded) AS as_at
    FROM so_far
)
SELECT recorded, min(as_at) OVER (ORDER BY recorded DESC) AS as_at
FROM judged
