-- An event's hash covers these only where they are set, so earlier events keep their hashes.
ALTER TABLE events ADD COLUMN login VARCHAR;  -- as the system knows it; `actor` is only a name given
ALTER TABLE events ADD COLUMN host VARCHAR;
ALTER TABLE events ADD COLUMN applies_from DATE;  -- in place of the version's own
ALTER TABLE events ADD COLUMN took_effect_at TIMESTAMP;  -- of a lost decision that is recovered
ALTER TABLE events ADD COLUMN details VARCHAR;  -- JSON: the files that a repair or recovery found

-- A row per stretch of time in which a version was in force: from valid_from, up to but not
-- including valid_to. A rollback gives a version a second stretch.
CREATE OR REPLACE VIEW validity AS
WITH decisions AS (
    SELECT *, number AS version, coalesce(took_effect_at, happened_at) AS valid_from
    FROM events
    WHERE subject = 'version' AND action IN ('published', 'approved', 'rolled_back', 'recovered')
)
SELECT
    version,
    valid_from,
    lead(valid_from) OVER (ORDER BY event) AS valid_to,
    action,
    actor,
    reason,
    event,
    coalesce(
        first_value(decisions.applies_from) OVER (PARTITION BY version ORDER BY event),
        versions.applies_from
    ) AS applies_from
FROM decisions
LEFT JOIN versions USING (version)
ORDER BY event;

-- A row per version, with its latest stretch in force.
CREATE OR REPLACE VIEW version_history AS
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
    valid_to,
    coalesce(latest_stretches.applies_from, versions.applies_from) AS applies_from
FROM versions
LEFT JOIN decisions USING (version)
LEFT JOIN latest_stretches USING (version);

-- A row per decision and version that then priced some cover: that which starts from starts_from,
-- up to but not including starts_until. A version that first comes into force takes over all cover
-- from its first day on, and leaves earlier cover as it was scheduled. So each version has one
-- schedule for good, and a rollback brings that schedule back.
CREATE VIEW schedule_history AS
WITH RECURSIVE first_stretches AS (
    SELECT
        version,
        coalesce(applies_from, valid_from::DATE) AS starts_from,
        lag(version) OVER (ORDER BY event) AS displaced
    FROM validity
    QUALIFY event = min(event) OVER (PARTITION BY version)
),
schedules AS (
    SELECT version AS in_force, version, starts_from, NULL::DATE AS starts_until, displaced
    FROM first_stretches
    UNION ALL
    SELECT
        later.in_force,
        earlier.version,
        earlier.starts_from,
        least(later.starts_from, later.starts_until),
        earlier.displaced
    FROM schedules AS later
    JOIN first_stretches AS earlier ON earlier.version = later.displaced
)
SELECT
    schedules.version,
    starts_from,
    starts_until,
    valid_from AS known_from,
    valid_to AS known_until,
    event
FROM validity
JOIN schedules ON in_force = validity.version
WHERE starts_until IS NULL OR starts_from < starts_until
ORDER BY event, starts_from;

-- A row per version that prices some cover, as is known now.
CREATE VIEW rate_schedule AS
SELECT version, starts_from, starts_until
FROM schedule_history
WHERE known_until IS NULL
ORDER BY starts_from;
