-- A row per distinct span of cover that begins within the experience. Days count from 1970.
SELECT
    first_day - DATE '1970-01-01' AS first,
    last_day - DATE '1970-01-01' AS last,
    sum_of_picos(picos) AS amount
FROM spans
WHERE first_day <= $experience_end AND NOT left_out
GROUP BY first_day, last_day
ORDER BY ALL
