-- A row per day on which movements were recorded. Days count from 1970.
SELECT recorded - DATE '1970-01-01' AS first, first AS last, count(*)::DOUBLE AS amount
FROM claim_states
WHERE movements AND NOT is_inferred AND recorded <= $experience_end
GROUP BY recorded
ORDER BY 1
