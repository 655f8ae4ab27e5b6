-- The whole book's parameters, up to this version.
SELECT version, status, fit, parameter, estimate, std_error
FROM parameter_history
WHERE version <= $version AND segment = 'all'
ORDER BY version
