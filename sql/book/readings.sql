-- A row per delivery used, with the settings that it was read with.
SELECT delivery, kind, file, reading FROM deliveries SEMI JOIN used USING (delivery) ORDER BY delivery
