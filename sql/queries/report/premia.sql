-- A row per segment, and one with a null segment for the whole book.
SELECT
    segment,
    count(*) AS policies,
    avg(frequency) AS mean_frequency,
    avg(premium) AS mean_premium,
    sum(unforeseeable_premium) / sum(pure_premium) AS unforeseeable_share,
    count(*) FILTER (relativity <> uncapped_relativity) AS capped
FROM premia
WHERE version = $version
GROUP BY ROLLUP (segment)
