SELECT *
FROM parameters
WHERE version = $version
ORDER BY
    segment <> 'all',
    segment,
    fit,
    list_position(['alpha1', 'alpha2', 'beta', 'p', 'mu', 'delta', 'sigma', 'nu'], parameter)
