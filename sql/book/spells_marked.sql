-- A row per line of cover, and whether it is left out for claims that have no date.
SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM cover
