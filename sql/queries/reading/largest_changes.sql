SELECT policy_id, before, after, after / before - 1 AS change
FROM renewals
WHERE before + after IS NOT NULL AND before <> after
ORDER BY abs(ln(after / before)) DESC, policy_id
LIMIT 5
