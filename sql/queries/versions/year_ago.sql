-- The version that was billed from a year before this valuation date, or else the first ever.
SELECT version
FROM validity
JOIN versions USING (version)
ORDER BY
    if(valuation_date <= last_day($valuation_date - INTERVAL 1 YEAR), event, 0) DESC,
    event
LIMIT 1
