-- A row per segment as delivered, and period.
SELECT
    if(totals.segment IS NULL, 'all', segment_label(totals.segment, segmented_by, $segment_by)) AS segment,
    totals.segment AS part,
    first_day AS start,
    months,
    sum(claim_count)::BIGINT AS claims,
    if(count(exposure) = count(*), exact_sum(exposure), NULL) AS exposure
FROM totals
WHERE last_day <= $experience_end
GROUP BY 1, 2, 3, 4
ORDER BY ALL
