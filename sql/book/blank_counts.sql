-- A row per delivery of cover in which some counts are blank, with the share of the book's years
-- that they are for. In a file that never writes 0, a blank is its way to say so.
SELECT
    delivery,
    file,
    min(line) FILTER (claim_count IS NULL) AS line,
    count(*) - count(claim_count) AS lines,
    exact_sum(if(claim_count IS NULL, years, 0)) / (SELECT years FROM earned_years) AS share
FROM earned
JOIN used USING (delivery)
WHERE years > 0
GROUP BY delivery, file
HAVING lines > 0 AND bool_or(claim_count = 0)
ORDER BY delivery
