-- One row: the claims that are only counted on spells which run past $day, and the policies'
-- claims with a date or a period since a year before that day.
SELECT
    (SELECT coalesce(sum(claim_count), 0) FROM unlisted WHERE months = 0 AND last_day > $day)
        AS undated,
    (SELECT count(*) FROM claims WHERE linked AND state = 'kept' AND last_day > $day::DATE - 365)
    + (SELECT coalesce(sum(claim_count), 0) FROM unlisted WHERE months > 0 AND last_day > $day::DATE - 365)
        AS dated
