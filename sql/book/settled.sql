-- A row per gate and subject that a version has had in force, before the version $before was made.
SELECT DISTINCT gate, unnest(subjects) AS subject
FROM gate_results
JOIN validity USING (version)
WHERE $before::INTEGER IS NULL
    OR event < (SELECT min(event) FROM events WHERE events.subject = 'version' AND number = $before)
