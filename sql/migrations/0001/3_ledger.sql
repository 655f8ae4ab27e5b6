-- A row per event, each chained to the one before by its hash.
CREATE TABLE events (
    event INTEGER NOT NULL,
    happened_at TIMESTAMP NOT NULL,
    action VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,  -- delivery or version
    number INTEGER NOT NULL,
    actor VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    content_hash VARCHAR NOT NULL,  -- of the subject's seals
    previous_hash VARCHAR NOT NULL,
    hash VARCHAR NOT NULL
);

-- One row: the newest event. Without it, deleting that event would leave a valid chain.
CREATE TABLE chain_head (event INTEGER NOT NULL, hash VARCHAR NOT NULL);
INSERT INTO chain_head VALUES (0, repeat('0', 64));

-- A row per delivery or version and table: the SHA-256 of its rows there.
CREATE TABLE seals (
    subject VARCHAR NOT NULL,
    number INTEGER NOT NULL,
    table_name VARCHAR NOT NULL,
    column_names VARCHAR[] NOT NULL,  -- so that a later format can add columns
    digest VARCHAR NOT NULL
);

-- A row per sealed row. These prove nothing; once a seal is broken they point at the row.
CREATE TABLE row_checksums (
    table_name VARCHAR NOT NULL,
    number INTEGER NOT NULL,
    line BIGINT,
    label VARCHAR,
    checksum USMALLINT NOT NULL
);
