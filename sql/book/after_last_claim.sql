-- One row: the day of the policies' last claim, and their years of cover from then to a date.
WITH last_claim AS (
    SELECT greatest(
        (SELECT max(last_day) FROM claims WHERE linked),
        (SELECT max(last_day) FROM cover_kinds WHERE has_claims)
    ) AS day
)
SELECT
    (SELECT day FROM last_claim) AS day,
    exact_sum(picos::DOUBLE / 1e12 * share_of(first_day, last_day, day + 1, $valuation_date))
        AS years
FROM spans
JOIN last_claim ON last_day > day
