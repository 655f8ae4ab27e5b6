-- The report runs every query here with $version, and its templates see the rows by that name.

-- name: alerts
-- What the latest monitoring run found wrong, unless this version had been left behind by then.
SELECT version, message, checked_at
FROM findings
WHERE alert
    AND check_name <> 'held_version'  -- the report opens with the version's standing
    AND checked_at = (SELECT max(checked_at) FROM findings)
    AND (
        coalesce(version <= $version, true)
        OR (SELECT in_force FROM version_history WHERE version = $version)
    )
ORDER BY check_name, topic

-- name: claim_types
SELECT * EXCLUDE (version) FROM claim_types WHERE version = $version ORDER BY cost_share DESC

-- name: deliveries
SELECT version_deliveries.* EXCLUDE (version), kind, file, loaded_at, warnings, status
FROM version_deliveries
JOIN deliveries USING (delivery)
JOIN delivery_status USING (delivery)
WHERE version = $version
ORDER BY delivery

-- name: events
SELECT event, happened_at, action, actor, reason, hash, login, host, applies_from
FROM events
WHERE subject = 'version' AND number = $version
ORDER BY event

-- name: failed_checks
SELECT delivery, file, rule, detail
FROM validation_results
JOIN version_deliveries USING (delivery)
JOIN deliveries USING (delivery)
WHERE version = $version AND NOT passed
ORDER BY delivery DESC, rule

-- name: restriction_costs
SELECT * EXCLUDE (version) FROM restriction_costs WHERE version = $version

-- name: fit_points
SELECT * EXCLUDE (version) FROM fit_points WHERE version = $version ORDER BY picture, point

-- name: largest_claims
-- Without their ids, since a report is passed around.
SELECT file, line, year, incurred, outstanding, weight
FROM largest_claims
JOIN deliveries USING (delivery)
WHERE version = $version
ORDER BY place

-- name: parameter_history
-- The whole book's parameters, up to this version.
SELECT version, status, fit, parameter, estimate, std_error, fits.boundary
FROM parameter_history
LEFT JOIN fits USING (version, segment, fit)
WHERE version <= $version AND segment = 'all'
ORDER BY version

-- name: rules
-- A row per rule that the version's deliveries were checked against.
SELECT rule, count(DISTINCT delivery) AS deliveries, count(*) FILTER (NOT passed) AS failed
FROM validation_results
JOIN version_deliveries USING (delivery)
WHERE version = $version
GROUP BY rule
ORDER BY failed DESC, rule
