-- A row per listed claim or group of unlisted claims that is experience.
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
        true AS listed,
        delivery,
        line
    FROM retained_claims
    WHERE state = 'kept'
    UNION ALL BY NAME
    SELECT policy_id, first_day, last_day, months, claim_count, false AS listed FROM unlisted
)
SELECT row_number() OVER () AS claim, *
FROM every_claim
WHERE first_day <= $experience_end
