SELECT version_deliveries.* EXCLUDE (version), kind, file, loaded_at, warnings, status
FROM version_deliveries
JOIN deliveries USING (delivery)
JOIN delivery_status USING (delivery)
WHERE version = $version
ORDER BY delivery
