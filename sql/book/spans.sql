-- A row per distinct span of cover, numbered from 0, with the share of it that is experience.
-- materialized
WITH summed AS (
    SELECT
        first_day,
        last_day,
        months,
        is_left_out(months, has_claims, last_day, $spells_end) AS left_out,
        sum(lines)::BIGINT AS lines,
        sum(picos) AS picos
    FROM cover_kinds
    GROUP BY ALL
)
SELECT
    (row_number() OVER (ORDER BY first_day, last_day, months, left_out) - 1)::INTEGER AS span,
    *,
    CASE
        WHEN left_out AND last_day > $experience_end THEN 0
        ELSE earned_share(first_day, last_day, first_day, $experience_end, $gaps)
    END AS earned
FROM summed
ORDER BY span
