-- name: alerts
-- What the latest monitoring run found wrong, unless this version had been left behind by then.
SELECT version, message, checked_at
FROM findings
WHERE alert
    AND checked_at = (SELECT max(checked_at) FROM findings)
    AND (version IS NULL OR version <= $version OR $in_force)
ORDER BY check_name, topic

-- name: changes
-- A row per bin of change in the charge of the policies that both versions priced. Changes that
-- are not finite have a null bin.
WITH charges AS NOT MATERIALIZED (
    SELECT version, policy_id, if($in_money, premium, frequency) AS charge FROM premia
),
renewals AS (
    SELECT a.charge AS before, b.charge AS after, b.charge / a.charge - 1 AS change
    FROM (FROM charges WHERE version = $baseline) AS a
    JOIN (FROM charges WHERE version = $version) AS b USING (policy_id)
)
SELECT
    if(isfinite(before) AND isfinite(change), ceil(change * $bins_in_one - 1e-9), NULL) AS bin,
    count(*) AS policies,
    min(change) AS lowest,
    max(change) AS highest,
    fsum(before) AS before,
    fsum(after) AS after
FROM renewals
GROUP BY bin
ORDER BY bin

-- name: deliveries
SELECT version_deliveries.* EXCLUDE (version), kind, file, loaded_at, warnings, status
FROM version_deliveries
JOIN deliveries USING (delivery)
JOIN delivery_status USING (delivery)
WHERE version = $version
ORDER BY delivery

-- name: events
SELECT event, happened_at, action, actor, reason, hash, login, host, applies_from
FROM events
WHERE subject = 'version' AND number = $version
ORDER BY event

-- name: failed_checks
SELECT delivery, file, rule, detail
FROM validation_results
JOIN version_deliveries USING (delivery)
JOIN deliveries USING (delivery)
WHERE version = $version AND NOT passed
ORDER BY delivery DESC, rule

-- name: fit_points
SELECT * EXCLUDE (version) FROM fit_points WHERE version = $version ORDER BY picture, point

-- name: parameter_history
-- The whole book's parameters, up to this version.
SELECT version, status, fit, parameter, estimate, std_error, fits.boundary
FROM parameter_history
LEFT JOIN fits USING (version, segment, fit)
WHERE version <= $version AND segment = 'all'
ORDER BY version

-- name: periods
SELECT period, claim_count, exposure, p_active
FROM period_counts
WHERE version = $version AND segment = 'all'
ORDER BY period

-- name: premia
-- A row per segment, and one with a null segment for the whole book.
SELECT
    segment,
    count(*) AS policies,
    avg(frequency) AS mean_frequency,
    avg(pure_premium) AS mean_pure_premium,
    avg(pure_premium * balance_factor) AS mean_balanced_premium,
    avg(pure_premium * balance_factor * rebalance_factor * relativity / uncapped_relativity)
        AS mean_capped_premium,
    avg(premium) AS mean_premium,
    sum(unforeseeable_premium) / sum(pure_premium) AS unforeseeable_share,
    count(*) FILTER (relativity <> uncapped_relativity) AS capped
FROM premia
LEFT JOIN pricing_bases USING (version, segment)
WHERE version = $version
GROUP BY ROLLUP (segment)

-- name: relativities
-- A row per bin of relativity.
SELECT
    ceil(relativity * $bins_in_one - 1e-9) AS bin,
    count(*) AS policies,
    min(relativity) AS lowest,
    max(relativity) AS highest
FROM premia
WHERE version = $version AND isfinite(relativity)
GROUP BY bin
ORDER BY bin

-- name: rules
-- A row per rule that the version's deliveries were checked against.
SELECT rule, count(DISTINCT delivery) AS deliveries, count(*) FILTER (NOT passed) AS failed
FROM validation_results
JOIN version_deliveries USING (delivery)
WHERE version = $version
GROUP BY rule
ORDER BY failed DESC, rule

-- name: link_factors
SELECT segment, measure, age, factor
FROM development_factors
WHERE version = $version
ORDER BY segment, measure, age

-- name: level_steps
SELECT segment, step, factor FROM level_steps WHERE version = $version ORDER BY segment, place

-- name: projection
SELECT * EXCLUDE (expected_count, expected_error)
FROM projection_periods
WHERE version = $version
ORDER BY segment <> 'all', segment, period, is_future

-- name: triangle_cells
SELECT segment, measure, period, age, value
FROM triangle_cells
WHERE version = $version
ORDER BY segment <> 'all', segment, measure DESC, period, age

-- name: deciles
-- A row per tenth of the policies with experience, by the premium of a newcomer of their class.
-- Equal premiums stay together. `error` is that of the claims, from how the policies' own vary.
-- Expected claims are the policies' own total, spread by their rated exposure.
WITH bases AS (
    SELECT
        segment,
        fitted_on,
        balance_factor,
        bool_and(mean_claim IS NOT NULL AND balance_factor IS NOT NULL) OVER () AS in_money
    FROM pricing_bases
    WHERE version = $version
),
experienced AS NOT MATERIALIZED (
    FROM premia JOIN bases USING (segment) WHERE version = $version AND rated_exposure > 0
),
rates AS (
    SELECT fitted_on, sum(claim_count) / fsum(rated_exposure) AS claim_rate
    FROM experienced
    GROUP BY fitted_on
),
policies AS (
    SELECT
        if(in_money, pure_premium * balance_factor, frequency) / uncapped_relativity AS price,
        claim_count,
        claim_rate * rated_exposure AS expected
    FROM experienced
    JOIN rates USING (fitted_on)
),
prices AS (  -- far fewer to rank than the policies
    SELECT
        price::FLOAT AS rounded,
        count(*) AS policies,
        sum(price) AS price,
        sum(claim_count) AS actual,
        fsum(expected) AS expected,
        fsum((claim_count - expected) * (claim_count - expected)) AS squares
    FROM policies
    GROUP BY rounded
),
ranked AS (
    SELECT
        *,
        (sum(policies) OVER (ORDER BY rounded) - policies) * 10 // sum(policies) OVER () + 1 AS decile
    FROM prices
)
SELECT
    decile::BIGINT AS decile,
    sum(ranked.policies)::BIGINT AS policies,
    sum(price) / sum(ranked.policies) AS price,
    sum(actual)::BIGINT AS actual,
    fsum(ranked.expected) AS expected,
    sqrt(greatest(fsum(squares), fsum(ranked.expected))) AS error
FROM ranked
GROUP BY ranked.decile
HAVING fsum(ranked.expected) > 0
ORDER BY decile

-- name: has_charges
SELECT EXISTS (
    FROM exposure_rows
    JOIN version_deliveries USING (delivery)
    WHERE version = $version AND charged_premium IS NOT NULL
)

-- name: content_hash
SELECT arg_min(content_hash, event) FROM events WHERE subject = 'version' AND number = $version
