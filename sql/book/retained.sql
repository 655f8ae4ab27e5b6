-- The claims that do not go with a spell that is left out. A fleet's other spells keep theirs.
CREATE OR REPLACE TEMP VIEW retained_cover AS FROM earned WHERE NOT left_out;

CREATE OR REPLACE TEMP VIEW retained_claims AS
WITH dropped AS (
    SELECT claims.delivery, claims.line
    FROM claims
    JOIN earned
        ON earned.policy_id = claims.policy_id
        AND earned.first_day <= claims.last_day
        AND earned.last_day >= claims.first_day
    GROUP BY ALL
    -- A claim names no risk. It goes with cover that can have had one, and in doubt it stays.
    HAVING arg_max(left_out, (coalesce(claim_count, 1) > 0, NOT left_out))
)
FROM claims ANTI JOIN dropped USING (delivery, line);

CREATE OR REPLACE TEMP VIEW retained_unlisted AS
FROM unlisted_in('retained_cover', 'retained_claims')
