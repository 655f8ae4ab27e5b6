-- A row per counted claim of known size.
SELECT
    amount,
    unit,
    code AS segment,
    month_number(first_day) AS first_month,
    month_number(last_day) AS last_month
FROM placed
JOIN segments USING (segment)
WHERE amount IS NOT NULL
ORDER BY unit, amount, segment, first_month, last_month
