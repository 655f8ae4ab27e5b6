SELECT delivery, file, rule, detail
FROM validation_results
JOIN version_deliveries USING (delivery)
JOIN deliveries USING (delivery)
WHERE version = $version AND NOT passed
ORDER BY delivery DESC, rule
