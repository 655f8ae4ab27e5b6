-- How far the counts of spells reach. An extract that is cut off at a date has many spells that
-- end on it. Otherwise the ends are unearned, and the newest start is the safe guess.
WITH spells AS (SELECT * FROM cover WHERE months = 0 AND claim_count IS NOT NULL)
SELECT
    CASE
        WHEN count(*) FILTER (last_day = (SELECT max(last_day) FROM spells))
            >= 0.5 * count(*) FILTER (last_day >= (SELECT max(first_day) FROM spells))
        THEN max(last_day)
        ELSE period_end(max(first_day), 3)
    END
FROM spells
