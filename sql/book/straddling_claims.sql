-- Claims that could lie on either side of a day.
SELECT coalesce(sum(claim_count), 0) FROM counted WHERE first_day < $day AND last_day >= $day
