-- A row per policy, risk class and period of the book: its exposure and its claims there. The
-- exposure is rated by the tariff, and not by calendar factors.
-- Claims that are only counted on a spell lie in its first period, or with $spread_claims in all.
WITH claim_shares AS (
    SELECT
        first_day,
        last_day,
        months,
        start,
        if($spread_claims, share / sum(share) OVER span, (start = min(start) OVER span)::INTEGER)
            AS share
    FROM span_periods
    WHERE share > 0
    WINDOW span AS (
        PARTITION BY first_day, last_day, months ORDER BY start
        ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
    )
),
entries AS (
    SELECT policy_id, risk_class, start, exposure * share AS years, relativity, 0 AS claim_count
    FROM rated
    JOIN span_periods USING (first_day, last_day, months)
    WHERE rated.years > 0
    UNION ALL
    SELECT policy_id, risk_class, start, 0, 0, claim_count * share
    FROM class_claims
    JOIN claim_shares USING (first_day, last_day, months)
)
SELECT
    unit::INTEGER AS unit,
    code AS risk_class,
    (month_number(start) // $months)::INTEGER AS period,
    exact_sum(years) AS exposure,
    exact_sum(years * relativity) AS rated_exposure,
    exact_sum(claim_count) AS claims
FROM entries
JOIN units USING (policy_id)
JOIN class_codes USING (risk_class)
GROUP BY 1, 2, 3
HAVING exact_sum(years) > 0 OR exact_sum(claim_count) > 0
ORDER BY unit, period, risk_class
