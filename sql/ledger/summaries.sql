-- The queries of tasks/present/: those of the view, the exports, a report's figures of policies,
-- and last those of explain and diff.

-- name: versions
SELECT * FROM version_history ORDER BY version

-- name: history
SELECT
    version_history.*,
    coalesce(policies, 0) AS policies,
    mean_frequency,
    mean_premium,
    frequency_factor * severity_priced AS level_factor,
    low * severity_priced / severity_factor AS level_factor_low,
    high * severity_priced / severity_factor AS level_factor_high
FROM version_history
LEFT JOIN (
    SELECT
        version,
        count(*) AS policies,
        favg(frequency) AS mean_frequency,
        if(isfinite(max(premium)), favg(premium), NULL) AS mean_premium
    FROM premia
    GROUP BY version
) USING (version)
LEFT JOIN (
    SELECT levels.*, if(method IS NOT NULL AND mean_claim IS NULL, 1, severity_factor)
        AS severity_priced  -- frequencies alone take no part of it
    FROM levels
    LEFT JOIN pricing_bases USING (version, segment)
    WHERE segment = 'all'
) USING (version)
ORDER BY version

-- name: levels
-- A row per projected segment, the whole book first, with its steps and trends as lists.
SELECT
    levels.*,
    applies_from,
    ARRAY(
        SELECT struct_pack(step, factor)
        FROM level_steps
        WHERE version = $version AND segment = levels.segment
        ORDER BY place
    ) AS steps,
    ARRAY(
        SELECT struct_pack(
            parameter,
            estimate,
            std_error,
            credibility := CASE parameter WHEN 'severity_trend' THEN levels.severity_credibility END
        )
        FROM parameters
        WHERE version = $version AND segment = levels.segment AND fit = 'projection'
        ORDER BY parameter
    ) AS trends,
    (
        SELECT fsum(reported_count) / nullif(fsum(exposure), 0)
        FROM projection_periods
        WHERE version = $version AND segment = levels.segment AND NOT is_future
    ) AS reported_frequency
FROM levels
JOIN versions USING (version)
WHERE version = $version
ORDER BY segment <> 'all', segment

-- name: premia_summary
SELECT
    count(*) AS policies,
    favg(frequency) AS mean_frequency,
    favg(pure_premium) AS mean_pure_premium,
    favg(premium) AS mean_premium,
    min(premium) AS lowest_premium,
    max(premium) AS highest_premium,
    min(relativity) AS lowest_relativity,
    max(relativity) AS highest_relativity,
    count(*) FILTER (relativity <> uncapped_relativity) AS capped
FROM premia
WHERE version = $version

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

-- name: link_factors
SELECT segment, measure, age, factor, curve
FROM development_factors
WHERE version = $version
ORDER BY segment, measure, age

-- name: quarantine
SELECT * FROM quarantine ORDER BY delivery, line, rule

-- name: mean_premia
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

-- name: bounded
-- One row: the policies that are kept within $change of an earlier premium, those of them at either
-- bound, and how far the total is from that without any cap.
SELECT
    count(coalesce(year_ago_premium, previous_premium)) AS policies,
    count(*) FILTER (premium / least(year_ago_premium, previous_premium) > 1 + $change - 1e-9)
        AS held_down,
    count(*) FILTER (premium / greatest(year_ago_premium, previous_premium) < 1 - $change + 1e-9)
        AS held_up,
    fsum(premium) / fsum(uncapped_premium) - 1 AS missed
FROM premia
WHERE version = $version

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

-- name: changes
-- A row per bin of change in the charge of the policies that both versions priced. Changes that
-- are not finite have a null bin.
WITH charges AS NOT MATERIALIZED (
    SELECT version, policy_id, if($in_money, premium, frequency) AS charge FROM followed_premia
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

-- name: renewing
-- A row per policy to which both versions give a finite charge.
WITH charges AS NOT MATERIALIZED (
    SELECT version, policy_id, segment, if($in_money, premium, frequency) AS charge
    FROM followed_premia
)
SELECT policy_id, b.segment, a.charge AS before, b.charge AS after
FROM (FROM charges WHERE version = $baseline) AS a
JOIN (FROM charges WHERE version = $version) AS b USING (policy_id)
WHERE isfinite(before + after) AND before > 0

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
    WHERE version = $version AND charged_premium > 0
)

-- name: content_hash
SELECT arg_min(content_hash, event) FROM events WHERE subject = 'version' AND number = $version

-- name: policy
SELECT * FROM premia WHERE version = $version AND policy_id = $policy

-- name: renewals
-- A row per policy of either version, with its premium, or its frequency without money.
CREATE OR REPLACE TEMP TABLE renewals AS
WITH charges AS (
    SELECT version, policy_id, if($in_money, premium, frequency) AS charge FROM followed_premia
)
SELECT policy_id, a.charge AS before, b.charge AS after
FROM (FROM charges WHERE version = $a) AS a
FULL JOIN (FROM charges WHERE version = $b) AS b USING (policy_id)

-- name: renewal_totals
SELECT
    count(*) FILTER (after IS NULL) AS leavers,
    count(*) FILTER (before IS NULL) AS joiners,
    count(before + after) AS renewing,
    coalesce(fsum(before), 0) AS total_before,
    coalesce(fsum(after), 0) AS total_after,
    coalesce(fsum(before) FILTER (after IS NULL), 0) AS of_leavers,
    coalesce(fsum(after) FILTER (before IS NULL), 0) AS of_joiners,
    quantile_cont(after / before - 1, [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]) AS quantiles
FROM renewals

-- name: largest_changes
SELECT policy_id, before, after, after / before - 1 AS change
FROM renewals
WHERE before + after IS NOT NULL AND before <> after
ORDER BY abs(ln(after / before)) DESC, policy_id
LIMIT 5

-- name: premium_factors
-- A row per policy that both versions price, with what it `was` charged and is charged `now`.
WITH charges AS NOT MATERIALIZED (
    SELECT
        version,
        policy_id,
        struct_pack(
            segment,
            exposure,
            tariff,
            mean_tariff := coalesce(rated_exposure / nullif(exposure, 0), tariff),
            severity_tariff := coalesce(severity_tariff, 1),
            past_tariff := coalesce(past_tariff, 1),
            frequency,
            pure_premium,
            premium
        ) AS charge
    FROM followed_premia
)
SELECT policy_id, a.charge AS was, b.charge AS now
FROM (FROM charges WHERE version = $a) AS a
JOIN (FROM charges WHERE version = $b) AS b USING (policy_id)

-- name: same_histories
-- Whether each policy of both versions has the same years and claims in both.
SELECT bool_and(a.claim_count = b.claim_count AND abs(a.exposure - b.exposure) < 1e-9)
FROM (FROM followed_premia WHERE version = $a) AS a
JOIN (FROM premia WHERE version = $b) AS b USING (policy_id)
