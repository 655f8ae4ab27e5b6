-- A row per risk class in the latest cover of the one policy that is read, the largest first.
WITH weights AS (SELECT risk_class, exact_sum(weight) AS weight FROM latest_risks GROUP BY 1)
SELECT code, weight / sum(weight) OVER () AS share
FROM weights
JOIN class_codes USING (risk_class)
ORDER BY weight DESC, code
