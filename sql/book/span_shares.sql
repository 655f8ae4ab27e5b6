-- A row per span and period of $months in which some of it is earned.
SELECT span, month_number(start) // $months AS period, share
FROM spans
JOIN span_periods USING (first_day, last_day, months)
WHERE earned > 0 AND share > 0
ORDER BY span, start
