SELECT * FROM version_history ORDER BY version
