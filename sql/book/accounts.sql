-- A row per delivery used, where rows_read = kept + filtered + superseded + nil + quarantined.
SELECT
    delivery,
    kind,
    file,
    content_hash,
    rows_read,
    rows_read - rows_filtered - rows_quarantined - count(reason) AS kept,
    rows_filtered AS filtered,
    count(*) FILTER (reason = 'superseded') AS superseded,
    count(*) FILTER (reason = 'nil') AS nil,
    rows_quarantined + count(*) FILTER (reason = 'no_cover') AS quarantined,
    count(*) FILTER (reason = 'no_cover') AS waiting
FROM deliveries
SEMI JOIN used USING (delivery)
LEFT JOIN set_aside USING (delivery)
GROUP BY delivery, kind, file, content_hash, rows_read, rows_filtered, rows_quarantined
ORDER BY delivery
