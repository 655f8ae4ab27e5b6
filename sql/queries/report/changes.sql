-- One row: how the charge of the policies that both versions priced has moved.
WITH charges AS NOT MATERIALIZED (
    SELECT version, policy_id, if($in_money, premium, frequency) AS charge FROM premia
),
renewals AS (
    SELECT a.charge AS before, b.charge AS after, b.charge / a.charge - 1 AS change
    FROM (FROM charges WHERE version = $baseline) AS a
    JOIN (FROM charges WHERE version = $version) AS b USING (policy_id)
)
SELECT
    count(*) AS policies,
    fsum(after) / fsum(before) - 1 AS overall,
    quantile_cont(change, $levels::DOUBLE[]) AS quantiles,
    histogram(change, $edges::DOUBLE[]) AS bands
FROM renewals
WHERE isfinite(before) AND isfinite(change)
