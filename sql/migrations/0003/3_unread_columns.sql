-- A row per delivery of release 2 whose file has been opened since, to see whether it has a column
-- that is now read. Later deliveries have the same list in their profile.
CREATE TABLE unread_columns (
    delivery INTEGER NOT NULL,
    unread VARCHAR[] NOT NULL  -- short hashes of the names of the columns that were not read
);
