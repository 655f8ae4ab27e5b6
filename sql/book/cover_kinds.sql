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
