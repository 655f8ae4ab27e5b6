-- A row per line of cover, with its tariff relativity. A blank tariff is the mean one.
CREATE OR REPLACE TEMP VIEW rated AS
SELECT
    earned.*,
    coalesce(tariff / getvariable('mean_tariff'), 1) * coalesce(class_relativity, 1) AS relativity
FROM earned
LEFT JOIN class_relativities ON class = coalesce(factors, '{}')
