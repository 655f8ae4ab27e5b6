SELECT
    count(*) FILTER (after IS NULL) AS leavers,
    count(*) FILTER (before IS NULL) AS joiners,
    count(before + after) AS renewing,
    coalesce(fsum(before), 0) AS total_before,
    coalesce(fsum(after), 0) AS total_after,
    coalesce(fsum(before) FILTER (after IS NULL), 0) AS of_leavers,
    coalesce(fsum(after) FILTER (before IS NULL), 0) AS of_joiners,
    quantile_cont(after / before - 1, [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]) AS quantiles
FROM renewals
