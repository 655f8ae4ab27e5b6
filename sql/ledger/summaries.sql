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

-- name: largest_changes
SELECT policy_id, before, after, after / before - 1 AS change
FROM renewals
WHERE before + after IS NOT NULL AND before <> after
ORDER BY abs(ln(after / before)) DESC, policy_id
LIMIT 5

-- name: policy
SELECT * FROM premia WHERE version = $version AND policy_id = $policy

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

-- name: quarantine
SELECT * FROM quarantine ORDER BY delivery, line, rule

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

-- name: renewals
-- A row per policy of either version, with its premium, or its frequency without money.
CREATE OR REPLACE TEMP TABLE renewals AS
WITH charges AS (
    SELECT version, policy_id, if($in_money, premium, frequency) AS charge FROM premia
)
SELECT policy_id, a.charge AS before, b.charge AS after
FROM (FROM charges WHERE version = $a) AS a
FULL JOIN (FROM charges WHERE version = $b) AS b USING (policy_id)

-- name: same_histories
-- Whether each policy of both versions has the same years and claims in both.
SELECT bool_and(a.claim_count = b.claim_count AND abs(a.exposure - b.exposure) < 1e-9)
FROM (FROM premia WHERE version = $a) AS a
JOIN (FROM premia WHERE version = $b) AS b USING (policy_id)

-- name: past_frequency
SELECT fsum(reported_count) / nullif(fsum(exposure), 0)
FROM projection_periods
WHERE version = $version AND segment = $segment AND NOT is_future

-- name: steps
SELECT step, factor FROM level_steps WHERE version = $version AND segment = $segment ORDER BY place

-- name: trends
SELECT parameter, estimate, std_error
FROM parameters
WHERE version = $version AND segment = $segment AND fit = 'projection'
ORDER BY parameter

-- name: versions
SELECT * FROM version_history ORDER BY version
