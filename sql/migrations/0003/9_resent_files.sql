-- A row per delivery, with its place in the order in which later rows supersede earlier ones.
-- That is [arrival]. If delivery 9 sends delivery 3 again, the event of its loading gives it the
-- place [3, -9], which is next after [3].
CREATE VIEW delivery_places AS
SELECT delivery, coalesce(json_extract(details, '$.place')::INTEGER[], [arrival]) AS place
FROM deliveries
LEFT JOIN (FROM events WHERE subject = 'delivery' AND action = 'loaded') ON number = arrival;

-- As before, but a full extract replaces only the deliveries before its place.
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
