-- One row: the spread of a version's relativities.
SELECT
    count(*) AS policies,
    quantile_cont(relativity, $levels::DOUBLE[]) AS quantiles,
    histogram(relativity, $edges::DOUBLE[]) AS bands
FROM premia
WHERE version = $version AND isfinite(relativity)
