-- A row per delivery that the book is read from.
-- materialized
SELECT
    delivery,
    arrival,
    kind,
    file,
    period,
    counts_include_nil,
    json_extract_string(reading, '$.segment_by') AS segmented_by
FROM deliveries
WHERE list_contains($deliveries::INTEGER[], delivery)
