-- What a version charged each of the policies in `priced`, in their order.
SELECT segment, frequency, relativity, pure_premium, premium
FROM priced
LEFT JOIN (FROM premia WHERE version = $version) USING (policy_id)
ORDER BY place
