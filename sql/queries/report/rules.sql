-- A row per rule that the version's deliveries were checked against.
SELECT rule, count(DISTINCT delivery) AS deliveries, count(*) FILTER (NOT passed) AS failed
FROM validation_results
JOIN version_deliveries USING (delivery)
WHERE version = $version
GROUP BY rule
ORDER BY failed DESC, rule
