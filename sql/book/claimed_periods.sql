-- A row per claim as it last stood, and calendar period of cover that it may lie in.
-- materialized
WITH claimed AS NOT MATERIALIZED (
    SELECT claim, policy_id, first_day AS opening, last_day AS closing
    FROM claim_states
    WHERE is_last AND policy_id IS NOT NULL
),
periods AS (
    SELECT opening, closing, first_day, months
    FROM (SELECT DISTINCT opening, closing FROM claimed)
    JOIN cover_starts ON months > 0 AND opening <= last_day AND closing >= first_day
)
SELECT claim, policy_id, first_day, months FROM claimed JOIN periods USING (opening, closing)
