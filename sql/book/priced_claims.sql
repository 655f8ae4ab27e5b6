-- One row: the policies' claims, those of them that are not listed, and the mean limited claim.
SELECT
    coalesce(sum(claim_count) FILTER (policy_id IS NOT NULL), 0)::BIGINT AS claims,
    coalesce(sum(claim_count) FILTER (NOT listed), 0)::BIGINT AS unlisted,
    coalesce(
        exact_sum(least(coalesce(amount, bulk_cost, 0), $claim_limit * claim_count))
        / sum(claim_count) FILTER (coalesce(amount, bulk_cost) IS NOT NULL),
        1
    ) AS mean_claim
FROM counted
