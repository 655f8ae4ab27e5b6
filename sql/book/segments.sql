-- A row per segment, numbered from 1; the whole book is 0.
-- materialized
SELECT segment, row_number() OVER (ORDER BY segment <> 'all', segment) - 1 AS code
FROM (
    SELECT 'all' AS segment
    UNION SELECT segment FROM segment_spans
    UNION SELECT segment FROM placed
    UNION SELECT segment_label(segment, segmented_by, $segment_by) FROM totals WHERE segment IS NOT NULL
)
ORDER BY code
