-- A row per counted claim of known size, and per group of `claims` with only a total cost.
SELECT
    coalesce(amount, bulk_cost) AS amount,
    unit::INTEGER AS unit,
    code::INTEGER AS segment,
    month_number(first_day)::INTEGER AS first_month,
    month_number(last_day)::INTEGER AS last_month,
    claim_count::BIGINT AS claims,
    listed
FROM placed
JOIN segments USING (segment)
WHERE coalesce(amount, bulk_cost) IS NOT NULL
ORDER BY unit, 1, segment, first_month, last_month, claims, listed
