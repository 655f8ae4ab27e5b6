-- A row per distinct span in which policies have claims. Days count from 1970.
SELECT
    first_day - DATE '1970-01-01' AS first,
    least(last_day, $experience_end) - DATE '1970-01-01' AS last,
    sum(claim_count)::DOUBLE AS amount
FROM counted
WHERE policy_id IS NOT NULL
GROUP BY 1, 2
ORDER BY ALL
