-- A row per line of the latest cover of each policy that $version prices, if all those lines say
-- what they are charged. A fleet counts once for each risk in force, and any other policy once.
-- `part` is how many of its policy's premiums the line pays, by its share of the expected cost.
WITH lines AS (
    SELECT
        policy_id,
        risk_class,
        charged_premium,
        greatest(round(exact_sum(weight) OVER policy), 1) AS risks,
        weight / exact_sum(weight) OVER policy AS share,
        weight * relativity * severity_relativity AS cost,
        cost / exact_sum(cost) OVER policy AS cost_share
    FROM latest_risks
    WINDOW policy AS (PARTITION BY policy_id)
    QUALIFY bool_and(coalesce(charged_premium > 0, false)) OVER policy
)
SELECT
    dense_rank() OVER (ORDER BY policy_id) - 1 AS policy,
    code AS risk_class,
    segment,
    risks * share * charged_premium AS charged,
    risks * cost_share AS part,
    premium,
    pure_premium * balance_factor * rebalance_factor * relativity / uncapped_relativity AS balanced
FROM lines
JOIN class_codes USING (risk_class)
JOIN premia USING (policy_id)
JOIN pricing_bases USING (version, segment)
WHERE version = $version AND isfinite(premium)
ORDER BY policy, code, charged
