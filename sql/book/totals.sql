-- A row per line of totals that stands.
SELECT total_rows.*, segmented_by
FROM total_rows
JOIN used USING (delivery)
ANTI JOIN superseded USING (delivery, line)
