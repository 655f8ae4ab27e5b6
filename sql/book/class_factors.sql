-- A row per risk class, in order, with its values of the factors at $factor_paths. A factor that
-- the class was read without is null.
SELECT json_extract_string(coalesce(risk_class, '{}'), $factor_paths::VARCHAR[]) AS categories
FROM class_codes
ORDER BY code
