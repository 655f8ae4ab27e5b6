-- One row: the latest day on which a claim was reported or recorded, and whether any row says so.
SELECT
    max(greatest(recorded, report_date)) AS day,
    coalesce(bool_or(NOT is_inferred OR has_reports OR movements), false) AS is_dated
FROM claim_states
