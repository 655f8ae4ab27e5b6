-- policies.sql for a book without tariff or segments, in one pass.
CREATE OR REPLACE TEMP TABLE policies AS
WITH histories AS (
    SELECT policy_id, exact_sum(years) AS exposure, max(last_day) AS covered_until
    FROM earned
    GROUP BY policy_id
)
SELECT
    row_number() OVER (ORDER BY policy_id) - 1 AS unit,
    policy_id,
    'all' AS segment,
    exposure,
    exposure AS rated_exposure,
    1::DOUBLE AS tariff,
    covered_until
FROM histories
