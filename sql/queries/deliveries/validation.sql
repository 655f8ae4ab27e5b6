SELECT delivery, file, suite, rule, passed, failures, detail
FROM validation_results
JOIN deliveries USING (delivery)
WHERE list_contains($deliveries, delivery)
ORDER BY ALL
