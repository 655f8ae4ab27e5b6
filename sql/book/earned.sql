-- A row per line of cover, with the years of it that are experience.
SELECT
    *,
    coalesce(factors, '{}') AS risk_class,
    CASE
        WHEN left_out AND last_day > $experience_end THEN 0
        ELSE exposure * earned_share(first_day, last_day, first_day, $experience_end, $gaps)
    END AS years
FROM spells_marked
