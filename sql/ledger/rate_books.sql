-- name: has_tariff
-- Whether the cover that the version was fitted to came with a tariff column.
SELECT EXISTS (
    FROM exposure_rows
    JOIN version_deliveries USING (delivery)
    WHERE version = $version AND tariff IS NOT NULL
)

-- name: experience
-- A row per policy priced: its frequency at a tariff of 1 and the level of the past.
SELECT policy_id, frequency / tariff / coalesce(frequency_factor, 1) AS frequency, relativity
FROM premia
JOIN pricing_bases USING (version, segment)
LEFT JOIN levels ON levels.version = premia.version AND levels.segment = fitted_on
WHERE premia.version = $version

-- name: before_release_3
-- The versions of the releases that published no rates.json.
SELECT version FROM versions WHERE json_extract_string(code, '$.premia') SIMILAR TO '[12]\..*'
