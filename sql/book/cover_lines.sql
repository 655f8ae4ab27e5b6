-- A row per line of cover, with the codes of its span and risk class.
SELECT
    earned.* EXCLUDE (segment),
    coalesce(code, (SELECT code FROM class_codes WHERE risk_class IS NULL)) AS risk_class,
    segment_label(segment, segmented_by, $segment_by) AS segment
FROM earned
LEFT JOIN class_codes ON factors = class_codes.risk_class
