-- A row per line of cover, with the years of it that are experience.
SELECT
    *,
    coalesce(factors, '{}') AS risk_class,
    CASE
        WHEN last_day <= $experience_end THEN exposure
        WHEN left_out THEN 0
        ELSE exposure * share_of(first_day, last_day, first_day, $experience_end)
    END AS years
FROM spells_marked
