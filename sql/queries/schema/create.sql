-- A row per migration applied.
CREATE TABLE migrations (format INTEGER NOT NULL, applied_at TIMESTAMP NOT NULL)
