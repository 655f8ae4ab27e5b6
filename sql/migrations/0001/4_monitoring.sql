-- A row per monitoring run and check.
CREATE TABLE findings (
    checked_at TIMESTAMP NOT NULL,
    version INTEGER,  -- in force at the time
    check_name VARCHAR NOT NULL,
    topic VARCHAR NOT NULL,  -- the period, delivery or version that was checked
    alert BOOLEAN NOT NULL,
    message VARCHAR NOT NULL,
    value DOUBLE,
    low DOUBLE,
    high DOUBLE
);

-- A row per check and topic that has raised an alert, which it does only once.
CREATE TABLE alerts (
    check_name VARCHAR NOT NULL,
    topic VARCHAR NOT NULL,
    raised_at TIMESTAMP NOT NULL,
    message VARCHAR NOT NULL,
    sent_at TIMESTAMP  -- when the webhook took it
);
