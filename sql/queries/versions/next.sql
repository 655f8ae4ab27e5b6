SELECT coalesce(max(version), 0) + 1 FROM versions
