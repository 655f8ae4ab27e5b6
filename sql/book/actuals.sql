-- What tasks/model/actual_expected.py asks, to compare each category's claims with the tariff.

-- name: has_charges
-- One row: whether any line of cover says what it is charged.
SELECT EXISTS (FROM exposure_rows SEMI JOIN used USING (delivery) WHERE charged_premium > 0)

-- name: report_classes
-- A row per combination of the columns of report.by, in the order of its hash, with its years of
-- experience and its values at $report_paths. A column that the cover was read without is null.
SELECT
    hash(report_by) AS report_class,
    json_extract_string(coalesce(report_by, '{}'), $report_paths::VARCHAR[]) AS categories,
    exact_sum(years) AS years
FROM earned
GROUP BY report_by
ORDER BY report_class

-- name: actual_claims
-- A row per row of `class_claims`. `amount` is NaN where it is not known.
SELECT
    claimant,
    risk_class,
    report_class,
    is_charged,
    month_number(first_day) // $months AS period,
    claim_count::DOUBLE AS claims,
    coalesce(mean_amount, 'NaN') AS amount
FROM class_claims
WHERE claim_count > 0
