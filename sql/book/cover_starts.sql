-- A row per first day and length with which lines of cover were delivered, superseded or not.
-- materialized
SELECT first_day, months, max(last_day) AS last_day, min(arrival) < max(arrival) AS is_contested
FROM exposure_rows
JOIN used USING (delivery)
GROUP BY first_day, months
