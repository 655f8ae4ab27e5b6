-- A row per line of cover that stands. Zero exposure cancels cover, and is none itself.
SELECT
    exposure_rows.* REPLACE (if(months = 12 AND $years_as_spells, 0::TINYINT, months) AS months),
    counts_include_nil,
    segmented_by
FROM exposure_rows
JOIN used USING (delivery)
ANTI JOIN superseded USING (delivery, line)
WHERE exposure > 0
