-- A row per counted claim of a policy, and line of cover that could have had it. Where there are
-- several, they share the claim by their stated counts, or else by their exposure.
-- materialized
WITH lines AS (
    SELECT claim AS entry, factors, claim_count AS stated, exposure * earned AS years
    FROM (SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM claim_cover)
    JOIN spans USING (first_day, last_day, months, left_out)
    UNION ALL
    SELECT entry, factors, earned.claim_count, years
    FROM earned
    JOIN counted
        ON counted.policy_id = earned.policy_id
        AND counted.first_day <= earned.last_day
        AND counted.last_day >= earned.first_day
    WHERE NOT listed
),
candidates AS MATERIALIZED (FROM lines WHERE years > 0),
weights AS (
    SELECT entry, max(stated) > 0 AS by_count, if(by_count, sum(stated), exact_sum(years)) AS total
    FROM candidates
    GROUP BY entry
)
SELECT
    unit,
    first_day,
    last_day,
    months,
    code AS risk_class,
    coalesce(amount, bulk_cost) / claim_count AS mean_amount,
    claim_count * if(by_count, coalesce(stated, 0), years) / total AS claim_count
FROM candidates
JOIN weights USING (entry)
JOIN numbered_claims USING (entry)
JOIN class_codes ON factors IS NOT DISTINCT FROM class_codes.risk_class
WHERE total > 0 AND unit IS NOT NULL
