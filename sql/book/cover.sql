-- Which deliveries, lines of cover and totals stand, at any valuation date.

-- name: used
-- A row per delivery that the book is read from. `arrival` puts them in the order of their places.
-- materialized
SELECT
    delivery,
    rank() OVER (ORDER BY place)::INTEGER AS arrival,
    kind,
    file,
    period,
    counts_include_nil,
    json_extract_string(reading, '$.segment_by') AS segmented_by
FROM deliveries
JOIN delivery_places USING (delivery)
WHERE list_contains($deliveries::INTEGER[], delivery)

-- name: delivered_starts
-- A row per delivery, first day and length with which lines of cover came, superseded or not.
-- materialized
-- saved
SELECT delivery, first_day, months, max(last_day) AS last_day, min(exposure) < 0 AS has_reversals
FROM exposure_rows
SEMI JOIN used USING (delivery)
GROUP BY ALL

-- name: cover_starts
-- A row per first day and length with which lines of cover came.
SELECT first_day, months, max(last_day) AS last_day, count(*) > 1 AS is_contested
FROM delivered_starts
GROUP BY ALL

-- name: superseded
-- A row per line of cover or totals whose identity comes again in a later arrival. A reversal
-- supersedes only a reversal.
-- materialized
-- saved
WITH contested_starts AS (  -- most quarters come in one file, and need no closer look
    FROM cover_starts WHERE is_contested
)
SELECT delivery, line
FROM exposure_rows
SEMI JOIN contested_starts USING (first_day, months)
JOIN used USING (delivery)
QUALIFY arrival < max(arrival) OVER (PARTITION BY policy_id, risk_id, first_day, months, exposure < 0)
UNION ALL
SELECT delivery, line
FROM total_rows
JOIN used USING (delivery)
QUALIFY arrival < max(arrival) OVER (PARTITION BY segment, first_day, months)

-- name: cover
-- A row per line of cover that stands, as reversals.sql and overlaps.sql leave it. Zero exposure
-- cancels cover, and is none itself.
WITH amended_lines AS (
    SELECT delivery, line FROM superseded UNION ALL SELECT delivery, line FROM amended_cover
),
lines AS (
    SELECT *, NULL::BIGINT AS stretch FROM exposure_rows ANTI JOIN amended_lines USING (delivery, line)
    UNION ALL BY NAME
    SELECT
        exposure_rows.* EXCLUDE (delivery, line, first_day, last_day, exposure, claim_count, claim_cost),
        amended.*
    FROM exposure_rows
    JOIN (
        SELECT delivery, line, first_day, last_day, exposure, claim_count, claim_cost, stretch
        FROM amended_cover
        WHERE fate IS NULL
    ) AS amended USING (delivery, line)
)
SELECT
    lines.* REPLACE (if(months = 12 AND $years_as_spells, 0::TINYINT, months) AS months),
    counts_include_nil,
    segmented_by
FROM lines
JOIN used USING (delivery)
WHERE exposure > 0

-- name: totals
-- A row per line of totals that stands.
SELECT total_rows.*, segmented_by
FROM total_rows
JOIN used USING (delivery)
ANTI JOIN superseded USING (delivery, line)

-- name: cover_kinds
-- A row per delivery and kind of line of cover. There are few, and most questions about the whole
-- book's cover need no more. `has_claims` is null where claims are not counted on the line.
-- materialized
SELECT
    delivery,
    first_day,
    last_day,
    months,
    claim_count > 0 AS has_claims,
    risk_id IS NULL AS riskless,
    tariff IS NOT NULL AS has_tariff,
    factors IS NOT NULL AS has_factors,
    count(*) AS lines,
    max(exposure) AS largest_exposure,
    sum(in_picos(exposure)) AS picos
FROM cover
GROUP BY ALL

-- name: overlapping_cover
-- A row per policy whose cover comes in two deliveries for the same days, and adds up.
-- materialized
WITH suspects AS (
    SELECT policy_id FROM exposure_rows SEMI JOIN crowded_risks ON hash(policy_id, risk_id) = risk_hash
    UNION
    SELECT policy_id FROM cover
    WHERE risk_id IS NULL AND (SELECT count(DISTINCT riskless) FROM cover_kinds) > 1
),
spells AS MATERIALIZED (
    SELECT DISTINCT delivery, policy_id, risk_id, first_day, last_day, stretch
    FROM cover
    SEMI JOIN suspects USING (policy_id)
),
pairs AS (
    SELECT one, other
    FROM spells AS one
    JOIN spells AS other USING (policy_id, risk_id)
    UNION ALL
    SELECT one, other
    FROM (FROM spells WHERE risk_id IS NULL) AS one
    JOIN spells AS other USING (policy_id)
)
SELECT DISTINCT one.policy_id AS policy_id
FROM pairs
WHERE one.delivery <> other.delivery
    AND one.first_day <= other.last_day
    AND other.first_day <= one.last_day
    AND coalesce(one.stretch <> other.stretch, true)
ORDER BY 1

-- name: class_codes
-- A row per risk class, numbered from 0. The class of lines without factors is null.
-- materialized
SELECT risk_class, (row_number() OVER (ORDER BY risk_class) - 1)::INTEGER AS code
FROM (
    SELECT DISTINCT factors AS risk_class FROM cover WHERE factors IS NOT NULL
    UNION ALL
    SELECT DISTINCT NULL FROM cover_kinds WHERE NOT has_factors
)
ORDER BY code

-- name: class_factors
-- A row per risk class, in order, with its values of the factors at $factor_paths. A factor that
-- the class was read without is null.
SELECT json_extract_string(coalesce(risk_class, '{}'), $factor_paths::VARCHAR[]) AS categories
FROM class_codes
ORDER BY code

-- name: shard_bounds
-- One row: the policy ids at $levels of a sample of lines of cover. It takes every $line_step-th
-- line of one block in $block_step, so that most blocks need not be read.
SELECT quantile_disc(policy_id, $levels::DOUBLE[])
FROM exposure_rows
SEMI JOIN used USING (delivery)
WHERE hash(delivery, line // $block_lines) % $block_step::UBIGINT = 0 AND line % $line_step = 0
