-- A row per stretch of time in which a version was in force: from valid_from, up to but not
-- including valid_to. A rollback gives a version a second stretch.
CREATE VIEW validity AS
SELECT
    number AS version,
    happened_at AS valid_from,
    lead(happened_at) OVER (ORDER BY event) AS valid_to,
    action,
    actor,
    reason,
    event
FROM events
WHERE action IN ('published', 'approved', 'rolled_back');

-- A row per version, with its latest stretch in force.
CREATE VIEW version_history AS
WITH decisions AS (
    SELECT number AS version, arg_max(action, event) AS action
    FROM events
    WHERE subject = 'version'
    GROUP BY number
),
latest_stretches AS (
    SELECT * FROM validity QUALIFY event = max(event) OVER (PARTITION BY version)
)
SELECT
    version,
    CASE WHEN decisions.action IN ('held', 'rejected') THEN decisions.action ELSE 'published' END
        AS status,
    valid_from IS NOT NULL AND valid_to IS NULL AS in_force,
    valuation_date,
    created_at,
    valid_from,
    valid_to
FROM versions
LEFT JOIN decisions USING (version)
LEFT JOIN latest_stretches USING (version);

CREATE VIEW parameter_history AS
SELECT version, status, segment, fit, parameter, estimate, std_error, valid_from, valid_to
FROM parameters
JOIN version_history USING (version);

CREATE VIEW fit_history AS
SELECT version, segment, fit, loglik, converged, boundary, used_for_pricing, note FROM fits;

CREATE VIEW test_history AS
SELECT version, segment, fit, test, statistic, p_value, note FROM tests;

CREATE VIEW current_premia AS
SELECT * FROM premia WHERE version = (SELECT version FROM validity WHERE valid_to IS NULL);

-- A row per delivery: in_use, retracted, or replaced (by a later reading of the same file, by a
-- restatement, or by a later full extract). Retracting a restatement brings back what it replaced.
CREATE VIEW delivery_status AS
WITH retractions AS (
    SELECT arrival, arg_max(action, event) = 'retracted' AS retracted
    FROM events
    JOIN deliveries ON subject = 'delivery' AND number = delivery
    GROUP BY arrival
),
readings AS (
    SELECT *, delivery = max(delivery) OVER (PARTITION BY arrival) AS newest
    FROM deliveries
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
                OR (other.cumulative AND other.arrival > readings.arrival)
            )
        ) THEN 'replaced'
        ELSE 'in_use'
    END AS status
FROM readings;

-- A row per delivery, where rows_read = kept + filtered + superseded + nil + quarantined.
-- The valid rows of a delivery that is out of use count as superseded.
CREATE VIEW delivery_history AS
WITH tallies AS (
    SELECT
        delivery,
        count(*) FILTER (reason = 'superseded') AS superseded,
        count(*) FILTER (reason = 'nil') AS nil,
        count(*) FILTER (reason = 'no_cover') AS waiting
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
    rows_read - rows_filtered - superseded - nil - quarantined AS kept,
    rows_filtered AS filtered,
    superseded,
    nil,
    quarantined
FROM deliveries
JOIN accounts USING (delivery);

-- A row per line and broken rule, in the deliveries in use.
CREATE VIEW quarantine AS
WITH broken AS (
    SELECT delivery, line, rule, cause, text FROM invalid_rows
    UNION ALL
    SELECT delivery, line, reason, 'its policy has no cover at that time', text
    FROM set_aside_rows
    JOIN claim_rows USING (delivery, line)
    WHERE reason = 'no_cover'
)
SELECT file, line, rule, cause, text, delivery
FROM broken
JOIN deliveries USING (delivery)
JOIN delivery_status USING (delivery)
WHERE status = 'in_use';
