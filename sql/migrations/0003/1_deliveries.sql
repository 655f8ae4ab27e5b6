ALTER TABLE exposure_rows ADD COLUMN report_by VARCHAR;  -- JSON: column of report.by to category
ALTER TABLE exposure_rows ADD COLUMN is_cancelled BOOLEAN;  -- a cancellation date moved its last day
ALTER TABLE exposure_rows ADD COLUMN previous_policy_id VARCHAR;  -- the policy's id before a renewal

ALTER TABLE claim_rows ADD COLUMN claim_type VARCHAR;
ALTER TABLE claim_rows ADD COLUMN at_fault BOOLEAN;

-- A row per delivery of release 2 whose file has been opened since, to see whether it has a column
-- that is now read. Later deliveries have the same list in their profile.
CREATE TABLE unread_columns (
    delivery INTEGER NOT NULL,
    unread VARCHAR[] NOT NULL  -- short hashes of the names of the columns that were not read
);

-- A row per delivery, with its place in the order in which later rows supersede earlier ones.
-- That is [arrival]. If delivery 9 sends delivery 3 again, the event of its loading gives it the
-- place [3, -9], which is next after [3].
CREATE VIEW delivery_places AS
SELECT delivery, coalesce(json_extract(details, '$.place')::INTEGER[], [arrival]) AS place
FROM deliveries
LEFT JOIN (FROM events WHERE subject = 'delivery' AND action = 'loaded') ON number = arrival;

-- A row per delivery. A full extract replaces only the deliveries before its place.
CREATE OR REPLACE VIEW delivery_status AS
WITH retractions AS (
    SELECT arrival, arg_max(action, event) = 'retracted' AS retracted
    FROM events
    JOIN deliveries ON subject = 'delivery' AND number = delivery
    GROUP BY arrival
),
readings AS (
    SELECT
        delivery,
        arrival,
        place,
        kind,
        cumulative,
        replaces,
        retracted,
        delivery = max(delivery) OVER (PARTITION BY arrival) AS newest
    FROM deliveries
    JOIN delivery_places USING (delivery)
    JOIN retractions USING (arrival)
)
SELECT
    delivery,
    CASE
        WHEN NOT newest THEN 'replaced'
        WHEN retracted THEN 'retracted'
        WHEN EXISTS (
            SELECT 1
            FROM readings AS other
            WHERE other.newest AND NOT other.retracted AND other.kind = readings.kind AND (
                list_contains(other.replaces, readings.arrival)
                OR (other.cumulative AND other.place > readings.place)
            )
        ) THEN 'replaced'
        ELSE 'in_use'
    END AS status
FROM readings;

-- Cover is now stored as it was sent, with its reversals and overlaps. set_aside_rows has two more
-- reasons for that: merged, and unmatched_reversal.
ALTER TABLE versions ADD COLUMN resolves_cover BOOLEAN;  -- null if its rows count as they are stored

-- A row per delivery, where rows_read = kept + filtered + superseded + nil + quarantined.
-- The valid rows of a delivery that is out of use count as superseded.
CREATE OR REPLACE VIEW delivery_history AS
WITH tallies AS (
    SELECT
        delivery,
        count(*) FILTER (reason = 'superseded') AS superseded,
        count(*) FILTER (reason = 'nil') AS nil,
        count(*) FILTER (reason = 'merged') AS merged,
        count(*) FILTER (reason IN ('no_cover', 'unmatched_reversal')) AS waiting
    FROM set_aside_rows
    GROUP BY delivery
),
accounts AS (
    SELECT
        delivery,
        status,
        CASE
            WHEN status = 'in_use' THEN coalesce(superseded, 0)
            ELSE rows_read - rows_filtered - rows_quarantined
        END AS superseded,
        rows_filtered + coalesce(merged, 0) AS filtered,
        coalesce(nil, 0) AS nil,
        rows_quarantined + coalesce(waiting, 0) AS quarantined
    FROM deliveries
    JOIN delivery_status USING (delivery)
    LEFT JOIN tallies USING (delivery)
)
SELECT
    delivery,
    kind,
    file,
    status,
    loaded_at,
    content_hash,
    rows_read,
    rows_read - filtered - superseded - nil - quarantined AS kept,
    filtered,
    superseded,
    nil,
    quarantined
FROM deliveries
JOIN accounts USING (delivery);

-- A row per line and broken rule, in the deliveries in use.
CREATE OR REPLACE VIEW quarantine AS
WITH waiting AS (
    SELECT delivery, line, reason, 'its policy has no cover at that time', text
    FROM set_aside_rows
    JOIN claim_rows USING (delivery, line)
    WHERE reason = 'no_cover'
    UNION ALL
    SELECT
        delivery,
        line,
        reason,
        'a negative exposure reverses no row of its policy, risk and days',
        concat_ws(',', policy_id, risk_id, first_day, last_day, exposure)
    FROM set_aside_rows
    JOIN exposure_rows USING (delivery, line)
    WHERE reason = 'unmatched_reversal'
),
broken AS (  -- DuckDB rewrites a union of three when it stores it, which `verify` would see
    SELECT delivery, line, rule, cause, text FROM invalid_rows UNION ALL SELECT * FROM waiting
)
SELECT file, line, rule, cause, text, delivery
FROM broken
JOIN deliveries USING (delivery)
JOIN delivery_status USING (delivery)
WHERE status = 'in_use';
