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
