-- No table has a primary key: on text keys it makes loading several times slower and the file
-- several times larger. There is one writer, and `premia verify` finds any stray row.

-- A row per reading of a file. Readings of one file under corrected settings share an arrival.
CREATE TABLE deliveries (
    delivery INTEGER NOT NULL,
    arrival INTEGER NOT NULL,  -- the number of its first reading; later arrivals supersede earlier
    kind VARCHAR NOT NULL,
    file VARCHAR NOT NULL,
    path VARCHAR NOT NULL,
    content_hash VARCHAR NOT NULL,  -- SHA-256 of the file's bytes
    period VARCHAR,  -- the `period` setting, where the file carried none
    reading VARCHAR NOT NULL,  -- JSON: the settings it was read with
    cumulative BOOLEAN NOT NULL,
    counts_include_nil BOOLEAN NOT NULL,
    replaces INTEGER[] NOT NULL,  -- arrivals
    loaded_at TIMESTAMP NOT NULL,  -- UTC, like every time in the warehouse
    rows_read BIGINT NOT NULL,
    rows_filtered BIGINT NOT NULL,
    rows_quarantined BIGINT NOT NULL,
    profile VARCHAR NOT NULL,  -- JSON: what later deliveries are compared with
    warnings VARCHAR[] NOT NULL
);

-- A row per valid line of an exposures file. It spans first_day to last_day, both included;
-- `months` is 1, 3 or 12 for a calendar period and 0 where the file gave dates.
CREATE TABLE exposure_rows (
    delivery INTEGER NOT NULL,
    line BIGINT NOT NULL,
    first_day DATE NOT NULL,
    last_day DATE NOT NULL,
    months TINYINT NOT NULL,
    segment VARCHAR,
    policy_id VARCHAR NOT NULL,
    risk_id VARCHAR,
    exposure DOUBLE NOT NULL,
    claim_count BIGINT,
    tariff DOUBLE,
    factors VARCHAR  -- JSON: rating factor to category
);

-- A row per valid line of a claims file, nil claims included.
CREATE TABLE claim_rows (
    delivery INTEGER NOT NULL,
    line BIGINT NOT NULL,
    first_day DATE NOT NULL,
    last_day DATE NOT NULL,
    months TINYINT NOT NULL,
    segment VARCHAR,
    policy_id VARCHAR,
    claim_id VARCHAR,
    amount DOUBLE,
    text VARCHAR
);

-- A row per valid line of a totals file.
CREATE TABLE total_rows (
    delivery INTEGER NOT NULL,
    line BIGINT NOT NULL,
    first_day DATE NOT NULL,
    last_day DATE NOT NULL,
    months TINYINT NOT NULL,
    segment VARCHAR,
    claim_count BIGINT NOT NULL,
    exposure DOUBLE
);

-- A row per invalid line and rule that it broke.
CREATE TABLE invalid_rows (
    delivery INTEGER NOT NULL,
    line BIGINT NOT NULL,
    rule VARCHAR NOT NULL,
    cause VARCHAR,
    text VARCHAR
);

-- A row per delivery and expectation.
CREATE TABLE validation_results (
    delivery INTEGER NOT NULL,
    suite VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    passed BOOLEAN NOT NULL,
    failures BIGINT NOT NULL,
    detail VARCHAR NOT NULL
);

-- A row per valid line that is not in use today. Derived, and rewritten with every change of
-- deliveries; versions never read it.
CREATE TABLE set_aside_rows (
    delivery INTEGER NOT NULL,
    line BIGINT NOT NULL,
    reason VARCHAR NOT NULL  -- superseded, nil or no_cover
);
