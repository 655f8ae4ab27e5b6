-- A row per risk class, numbered from 0. The class of lines without factors is null.
-- materialized
SELECT risk_class, (row_number() OVER (ORDER BY risk_class) - 1)::INTEGER AS code
FROM (
    SELECT DISTINCT factors AS risk_class FROM cover WHERE factors IS NOT NULL
    UNION ALL
    SELECT DISTINCT NULL FROM cover_kinds WHERE NOT has_factors
)
ORDER BY code
