-- A row per file with cover that has no tariff.
SELECT DISTINCT file FROM cover_kinds JOIN used USING (delivery) WHERE NOT has_tariff ORDER BY 1
