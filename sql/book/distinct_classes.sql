SELECT DISTINCT coalesce(factors, '{}') AS factors FROM cover ORDER BY 1
