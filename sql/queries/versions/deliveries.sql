SELECT version_deliveries.* EXCLUDE (version), kind, file, loaded_at
FROM version_deliveries
JOIN deliveries USING (delivery)
WHERE version = $version
ORDER BY delivery
