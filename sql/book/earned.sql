-- A row per line of cover, with the years of it that are experience. A spell whose claims have
-- no date cannot be cut in two, so it is left out whole.
CREATE OR REPLACE TEMP VIEW earned AS
SELECT
    *,
    getvariable('undated_spells') AND months = 0 AND claim_count IS NOT NULL
        AND least(last_day, getvariable('claims_until')) > getvariable('experience_end')
        AS left_out,
    CASE
        WHEN last_day <= getvariable('experience_end') THEN exposure
        WHEN left_out THEN 0
        ELSE exposure * share_of(first_day, last_day, first_day, getvariable('experience_end'))
    END AS years
FROM cover
