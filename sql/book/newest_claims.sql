-- One row: the claims of the newest period that wait for cover, and all of them.
SELECT count(*) FILTER (state = 'no_cover') AS waiting, count(*) AS claims
FROM claims
WHERE state <> 'nil' AND first_day BETWEEN period_start($valuation_date, $months) AND $valuation_date
