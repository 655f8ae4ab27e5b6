-- A row per file with cover that has no tariff.
SELECT DISTINCT file FROM cover JOIN used USING (delivery) WHERE tariff IS NULL ORDER BY 1
