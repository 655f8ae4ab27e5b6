-- A row per segment and quarter of earned cover; yearly cover stays in its year.
SELECT segment, start, piece_months(months) AS months, exact_sum(exposure * share) AS exposure
FROM segment_spans
JOIN spans USING (span)
JOIN span_periods USING (first_day, last_day, months)
WHERE earned > 0 AND share > 0
GROUP BY 1, 2, 3
ORDER BY ALL
