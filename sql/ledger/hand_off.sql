-- name: in_force
-- No row while the version in force is one that the warehouse has lost.
SELECT version, valid_from, applies_from FROM version_history WHERE in_force

-- name: hashes
-- A row per version that is or was in force, with the hash of its seals.
SELECT version, arg_min(content_hash, event)
FROM validity
JOIN events USING (event)
SEMI JOIN versions USING (version)
GROUP BY version
ORDER BY version

-- name: columns
SELECT * FROM premia LIMIT 0
