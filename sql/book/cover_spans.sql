-- A row per distinct span of cover that begins within the experience. Days count from 1970.
SELECT
    first_day - DATE '1970-01-01' AS first,
    last_day - DATE '1970-01-01' AS last,
    exact_sum(exposure) AS amount
FROM spells_marked
WHERE first_day <= $experience_end AND NOT left_out
GROUP BY first_day, last_day
ORDER BY ALL
