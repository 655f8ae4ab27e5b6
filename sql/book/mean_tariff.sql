-- Over the experience; over all cover where only renewals carry a tariff.
SELECT coalesce(
    exact_sum(years * tariff) / nullif(exact_sum(years), 0),
    exact_sum(exposure * tariff) / nullif(exact_sum(exposure), 0)
)
FROM earned
WHERE tariff IS NOT NULL
