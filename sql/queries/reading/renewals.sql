-- A row per policy of either version, with its premium, or its frequency without money.
CREATE OR REPLACE TEMP TABLE renewals AS
WITH charges AS (
    SELECT version, policy_id, if($in_money, premium, frequency) AS charge FROM premia
)
SELECT policy_id, a.charge AS before, b.charge AS after
FROM (FROM charges WHERE version = $a) AS a
FULL JOIN (FROM charges WHERE version = $b) AS b USING (policy_id)
