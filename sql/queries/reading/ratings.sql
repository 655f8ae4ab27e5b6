-- How a version rated each of the policies in `priced`, in their order.
SELECT
    coalesce(tariff, 1) AS tariff,
    coalesce(rated_exposure / nullif(exposure, 0), tariff, 1) AS mean_tariff
FROM priced
LEFT JOIN (FROM premia WHERE version = $version) USING (policy_id)
ORDER BY place
