SELECT
    count(*) AS policies,
    favg(frequency) AS mean_frequency,
    favg(pure_premium) AS mean_pure_premium,
    favg(premium) AS mean_premium,
    min(premium) AS lowest_premium,
    max(premium) AS highest_premium,
    min(relativity) AS lowest_relativity,
    max(relativity) AS highest_relativity,
    count(*) FILTER (relativity <> uncapped_relativity) AS capped
FROM premia
WHERE version = $version
