-- The first day of any period that experience would end inside, though its claims have no date.
SELECT min(first_day)
FROM (
    SELECT first_day, last_day, months FROM claims
    WHERE state = 'kept' AND NOT (months = 12 AND $years_as_spells)
    UNION ALL
    SELECT first_day, last_day, months FROM unlisted
)
WHERE months > 0 AND first_day <= $closing AND least(last_day, $claims_until) > $closing
