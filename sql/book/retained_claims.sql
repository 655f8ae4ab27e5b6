-- A row per claim that does not go with a spell that is left out. A fleet's other spells keep theirs.
WITH dropped AS (
    SELECT claim
    FROM (SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM claim_cover)
    WHERE $spells_end::DATE IS NOT NULL
    GROUP BY claim
    -- A claim goes with cover that can have had one, and in doubt it stays.
    HAVING arg_max(left_out, (coalesce(claim_count, 1) > 0, NOT left_out))
)
FROM claims ANTI JOIN dropped USING (claim)
