-- A row per delivery used, with how it was read.
WITH examined AS (
    SELECT kind, flatten(list(unread)) AS unread_in_kind
    FROM unread_columns
    JOIN deliveries USING (delivery)
    GROUP BY kind
)
SELECT delivery, kind, file, reading, profile, unread, unread_in_kind
FROM deliveries
SEMI JOIN used USING (delivery)
LEFT JOIN unread_columns USING (delivery)
LEFT JOIN examined USING (kind)
ORDER BY delivery
