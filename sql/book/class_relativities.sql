-- A row per risk class, where the tariff has rating factors.
CREATE OR REPLACE TEMP TABLE class_relativities AS
SELECT unnest($factors::VARCHAR[]) AS class, unnest($relativities::DOUBLE[]) AS class_relativity
