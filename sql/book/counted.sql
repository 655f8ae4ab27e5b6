-- A row per listed claim or group of unlisted claims that is experience. The stated cost of one
-- claim is its amount. That of several is no claim's size, and stays their `bulk_cost`.
-- materialized
WITH every_claim AS (
    SELECT
        if(linked, policy_id, NULL) AS policy_id,
        if(segment IS NULL, NULL, segment_label(segment, segmented_by, $segment_by)) AS segment,
        first_day,
        last_day,
        months,
        1 AS claim_count,
        amount,
        claim
    FROM retained_claims
    WHERE state = 'kept'
    UNION ALL BY NAME
    SELECT
        policy_id,
        first_day,
        last_day,
        months,
        claim_count,
        if(claim_count = 1 AND cost > 0, cost, NULL) AS amount,
        if(amount IS NULL, cost, NULL) AS bulk_cost
    FROM unlisted
)
SELECT coalesce(claim, -row_number() OVER ()) AS entry, *, claim IS NOT NULL AS listed
FROM every_claim
WHERE first_day <= $experience_end AND NOT in_gap(first_day, last_day, $gaps)
