SELECT * FROM parameter_history ORDER BY version, segment <> 'all', segment, fit, parameter
