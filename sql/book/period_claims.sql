-- A row per claim of a policy, or group of unlisted ones, and period of $months that has it.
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
)
SELECT unit, (month_number(start) // $months)::INTEGER AS period, claim_count * share AS claims
FROM numbered_claims
JOIN claim_shares USING (first_day, last_day, months)
WHERE unit IS NOT NULL AND share > 0
