-- How far the counts of spells reach. An extract that is cut off at a date has many spells that
-- end on it. Otherwise the ends are unearned, and the newest start is the safe guess.
-- The counts of the newest spells are placeholders if all are 0 where many claims are expected.
WITH stating AS (
    SELECT
        first_day,
        last_day,
        exposure,
        claim_count,
        first_day > period_end(max(first_day) FILTER (claim_count > 0) OVER (), 3) AS silent
    FROM cover
    WHERE months = 0 AND claim_count IS NOT NULL
),
spells AS (
    FROM stating
    WHERE NOT silent OR (
        SELECT
            sum(claim_count) * exact_sum(if(silent, exposure, 0))
            <= $implausible * exact_sum(if(silent, 0, exposure))
        FROM stating
    )
)
SELECT
    CASE
        WHEN count(*) FILTER (last_day = (SELECT max(last_day) FROM spells))
            >= 0.5 * count(*) FILTER (last_day >= (SELECT max(first_day) FROM spells))
        THEN max(last_day)
        ELSE period_end(max(first_day), 3)
    END
FROM spells
