-- A row per claim that does not go with a spell that is left out. A fleet's other spells keep theirs.
WITH dropped AS (
    SELECT claims.delivery, claims.line
    FROM claims
    JOIN spells_marked AS spells
        ON spells.policy_id = claims.policy_id
        AND spells.first_day <= claims.last_day
        AND spells.last_day >= claims.first_day
    WHERE $spells_end::DATE IS NOT NULL
    GROUP BY ALL
    -- A claim goes with cover that can have had one, and in doubt it stays.
    HAVING arg_max(left_out, (coalesce(claim_count, 1) > 0, NOT left_out))
)
FROM claims ANTI JOIN dropped USING (delivery, line)
