-- A row per delivery that the following queries read.
CREATE OR REPLACE TEMP TABLE used AS
SELECT
    delivery,
    arrival,
    kind,
    file,
    period,
    counts_include_nil,
    json_extract_string(reading, '$.segment_by') AS segmented_by
FROM deliveries
WHERE list_contains(getvariable('deliveries'), delivery)
