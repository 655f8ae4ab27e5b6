-- A row per listed claim or group of unlisted claims that is experience.
CREATE OR REPLACE TEMP TABLE counted AS
WITH every_claim AS (
    SELECT
        if(linked, policy_id, NULL) AS policy_id,
        if(segment IS NULL, NULL, segment_label(segment, segmented_by)) AS segment,
        first_day,
        last_day,
        1 AS claim_count,
        amount,
        true AS listed,
        delivery,
        line
    FROM claims
    WHERE state = 'kept'
    UNION ALL BY NAME
    SELECT policy_id, first_day, last_day, claim_count, false AS listed FROM unlisted
)
SELECT every_claim.*
FROM every_claim
ANTI JOIN (FROM earned WHERE left_out) AS spell
    ON spell.policy_id = every_claim.policy_id
    AND spell.first_day <= every_claim.last_day
    AND spell.last_day >= every_claim.first_day
WHERE every_claim.first_day <= getvariable('experience_end')
