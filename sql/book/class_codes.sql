-- A row per risk class, numbered from 0.
-- materialized
SELECT risk_class, (row_number() OVER (ORDER BY risk_class) - 1)::INTEGER AS code
FROM (SELECT DISTINCT coalesce(factors, '{}') AS risk_class FROM cover)
ORDER BY code
