-- A row per claimant and calendar year in which it has claims. Undated claims lie in their first.
SELECT unit, year(first_day)::INTEGER AS year, sum(claim_count)::INTEGER AS claims
FROM numbered_claims
WHERE unit IS NOT NULL
GROUP BY ALL
ORDER BY ALL
