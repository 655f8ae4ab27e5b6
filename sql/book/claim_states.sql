-- A row per line of claims that was known by $known_until, with its claim's incurred amount after
-- that line. A claim's lines follow their record dates, and then the order of their arrival.
-- materialized
WITH lines AS (
    SELECT
        claim_rows.* EXCLUDE (text, risk_id, record_date, paid, outstanding),
        claim_deliveries.* EXCLUDE (delivery, day, is_dated, begins),
        day AS delivered,
        record_date IS NULL AND NOT is_dated AS is_inferred,
        greatest(coalesce(record_date, day), begins) AS recorded,
        -- A line that names no risk belongs to its claim's, if that leaves no doubt.
        coalesce(
            risk_id, if(min(risk_id) OVER ids = max(risk_id) OVER ids, min(risk_id) OVER ids, NULL)
        ) AS risk_id,
        -- Lines without a claim id are each a claim. Full extracts match them by policy and day.
        if(claim_id IS NULL, (first_day, row_number() OVER same_day), NULL) AS nameless
    FROM claim_rows
    JOIN claim_deliveries USING (delivery)
    WINDOW
        ids AS (PARTITION BY policy_id, claim_id),
        same_day AS (
            PARTITION BY generation, policy_id, claim_id, first_day ORDER BY amount, delivery, line
        )
),
known AS (
    SELECT
        * EXCLUDE (nameless),
        min((delivery::BIGINT << 40) + line) OVER same_claim AS claim
    FROM lines
    WINDOW same_claim AS (PARTITION BY policy_id, risk_id, claim_id, nameless)
    -- An inferred date orders a claim's lines, but never hides its first ones.
    QUALIFY $known_until::DATE IS NULL OR (
        coalesce(report_date <= $known_until::DATE, true)
        AND (
            recorded <= $known_until::DATE
            OR (is_inferred AND arrival = min(arrival) OVER same_claim)
        )
    )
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
    * REPLACE (
        -- Decimals, so that movements which cancel leave exactly nil.
        if(
            movements,
            sum(amount::DECIMAL(38, 6)) OVER (PARTITION BY claim, statement ORDER BY step)::DOUBLE,
            amount
        ) AS amount
    ),
    step = max(step) OVER (PARTITION BY claim) AND ends IS NULL AS is_latest,
    statement = max(statement) OVER (PARTITION BY claim) AS counts
FROM ordered
