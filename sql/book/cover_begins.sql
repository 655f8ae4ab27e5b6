-- The first day that surely had cover. If no row of a book's first year has more than a quarter
-- of a year of exposure, that book may have begun in October.
WITH first_rows AS (FROM cover WHERE first_day = (SELECT min(first_day) FROM cover))
SELECT min(
    first_day + if(months = 0, 0, greatest(last_day - first_day - exposure * 366, 0))::INTEGER
)
FROM first_rows
