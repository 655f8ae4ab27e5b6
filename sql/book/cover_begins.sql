-- The first day that surely had cover. If no row of a book's first year has more than a quarter
-- of a year of exposure, that book may have begun in October.
SELECT min(
    first_day
    + if(months = 0, 0, greatest(last_day - first_day - largest_exposure * 366, 0))::INTEGER
)
FROM cover_kinds
WHERE first_day = (SELECT min(first_day) FROM cover_kinds)
