-- A row per counted claim of known size, of the one policy that is read.
SELECT amount, month_number(first_day) AS first_month, month_number(last_day) AS last_month
FROM counted
WHERE amount IS NOT NULL
ORDER BY first_day, claim, amount
