SELECT version_history.*, coalesce(policies, 0) AS policies, mean_frequency, mean_premium
FROM version_history
LEFT JOIN (
    SELECT
        version,
        count(*) AS policies,
        favg(frequency) AS mean_frequency,
        if(isfinite(max(premium)), favg(premium), NULL) AS mean_premium
    FROM premia
    GROUP BY version
) USING (version)
ORDER BY version
