-- A row per segment and shortest period that is sure to hold the claims; months is 0 if none is.
WITH summed AS (
    SELECT segment, first_day, last_day, listed, unit >= 0 AS linked, sum(claim_count) AS claims
    FROM placed
    GROUP BY ALL
),
dated AS (
    SELECT
        *,
        CASE
            WHEN last_day <= period_end(first_day, 3) THEN 3
            WHEN year(last_day) = year(first_day) THEN 12
            ELSE 0
        END AS months
    FROM summed
)
SELECT
    segment,
    period_start(first_day, greatest(months, 3)) AS start,
    months,
    listed,
    linked,
    sum(claims)::BIGINT AS claims
FROM dated
GROUP BY ALL
ORDER BY ALL
