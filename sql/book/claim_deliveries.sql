-- A row per delivery of claims, with the day as at which it tells of them. Without --record-date
-- that is its latest record, report or accident, and never before an earlier delivery's day.
-- Each full extract (cumulative = true) begins a generation. Claims that it lacks end there.
-- materialized
WITH latest_days AS (
    SELECT
        delivery,
        max(greatest(last_day, report_date, record_date)) AS latest_day,
        count(report_date) > 0 AS has_reports
    FROM main.claim_rows  -- the stored table, also where one policy alone is read
    GROUP BY delivery
),
numbered AS (
    SELECT
        delivery,
        arrival,
        json_extract_string(reading, '$.segment_by') AS segmented_by,
        json_extract_string(reading, '$.rows') IS NOT DISTINCT FROM 'movements' AS movements,
        record_date IS NOT NULL AS is_dated,
        has_reports,
        coalesce(record_date, max(coalesce(record_date, latest_day)) OVER so_far) AS day,
        count_if(cumulative) OVER so_far AS generation
    FROM deliveries
    LEFT JOIN latest_days USING (delivery)
    WHERE kind = 'claims'
        AND list_contains($deliveries::INTEGER[] || $earlier_extracts::INTEGER[], delivery)
    WINDOW so_far AS (ORDER BY arrival)
),
generations AS (
    SELECT
        generation,
        if(generation = min(generation) OVER (), NULL, arg_min(day, arrival)) AS begins
    FROM numbered
    GROUP BY generation
),
known AS (
    SELECT *, lead(begins) OVER (ORDER BY generation) AS ends
    FROM generations
    WHERE coalesce(begins <= $known_until::DATE, true)
)
FROM numbered JOIN known USING (generation)
