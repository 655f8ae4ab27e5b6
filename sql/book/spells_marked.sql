-- A row per line of cover. A spell whose claims have no date cannot be cut in two, so it is left
-- out whole if it runs past $spells_end.
SELECT
    *,
    coalesce(months = 0 AND claim_count IS NOT NULL AND last_day > $spells_end::DATE, false)
        AS left_out
FROM cover
