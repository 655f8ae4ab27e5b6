-- name: as_of
SELECT * FROM validity WHERE valid_from <= $moment AND (valid_to IS NULL OR valid_to > $moment)

-- name: balanced
-- Each premium, and what it is before loading and expenses.
SELECT
    policy_id,
    segment,
    premium,
    pure_premium * balance_factor * rebalance_factor * relativity / uncapped_relativity AS balanced
FROM premia
JOIN pricing_bases USING (version, segment)
WHERE version = $version

-- name: bases
SELECT * EXCLUDE (version)
FROM pricing_bases
WHERE version = $version
ORDER BY segment <> 'all', segment

-- name: bonus_malus
SELECT * FROM bonus_malus WHERE version = $version ORDER BY segment <> 'all', segment, years, claims

-- name: charges
SELECT
    policy_id, frequency, relativity, premium, uncapped_relativity, exposure, claim_count, tariff,
    coalesce(severity_tariff, 1) AS severity_tariff,
    if(year_ago_premium IS NOT NULL, uncapped_premium / premium, NULL) AS still_due
FROM followed_premia
WHERE version = $version

-- name: deliveries
SELECT version_deliveries.* EXCLUDE (version), kind, file, loaded_at
FROM version_deliveries
JOIN deliveries USING (delivery)
WHERE version = $version
ORDER BY delivery

-- name: events
SELECT event, happened_at, action, actor, reason, login, host, applies_from
FROM events
WHERE subject = 'version' AND number = $version
ORDER BY event

-- name: fits
-- Under the frequency method, the size fit gives only a mean claim, which the balance factor cancels.
SELECT
    * EXCLUDE (version),
    used_for_pricing AND NOT EXISTS (
        FROM pricing_bases
        WHERE version = $version AND fitted_on = fits.segment AND size_fit = fit
            AND method = 'frequency' AND balance_factor IS NOT NULL
    ) AS moves_premiums
FROM fits
WHERE version = $version
ORDER BY segment <> 'all', segment, fit

-- name: fits_as_made
-- In the order in which they were made, as are the tests below. A version's notes follow it.
SELECT
    segment, fit, loglik, converged, boundary, n_parameters, note,
    ARRAY(
        SELECT struct_pack(parameter, estimate, std_error)
        FROM parameters
        WHERE version = $version AND segment = fits.segment AND fit = fits.fit
        ORDER BY rowid
    ) AS parameters
FROM fits
WHERE version = $version
ORDER BY rowid

-- name: tests_as_made
SELECT segment, fit, test, statistic, p_value, note FROM tests WHERE version = $version ORDER BY rowid

-- name: of_deliveries
-- The versions of just these deliveries, the newest first.
SELECT version
FROM version_deliveries
GROUP BY version
HAVING list(delivery ORDER BY delivery) = list_sort($deliveries)
ORDER BY version DESC

-- name: gates
SELECT gate, passed, reason FROM gate_results WHERE version = $version ORDER BY passed, gate

-- name: subjects
SELECT gate, subjects FROM gate_results WHERE version = $version AND subjects IS NOT NULL

-- name: in_force
SELECT * FROM validity SEMI JOIN versions USING (version) WHERE valid_to IS NULL

-- name: lost_in_force
-- After a recovery, billing may go on with a version that only published/ still has.
SELECT version FROM validity ANTI JOIN versions USING (version) WHERE valid_to IS NULL

-- name: stretches
SELECT * FROM validity ORDER BY event

-- name: schedule
SELECT * FROM rate_schedule

-- name: schedules
SELECT * FROM schedule_history

-- name: schedule_as_of
-- Without a moment, as it stands.
SELECT *
FROM schedule_history
WHERE coalesce(known_from <= $moment, true) AND (known_until IS NULL OR known_until > $moment)
ORDER BY starts_from

-- name: newest
SELECT max(version) FROM versions

-- name: next
-- A recovery's number is the highest that was in use before the loss.
SELECT coalesce(max(number), 0) + 1 FROM events WHERE subject = 'version' OR action = 'recovered'

-- name: one
-- applies_from starts the twelve months priced. An approval may have set another starts_from.
SELECT versions.*, status, in_force, valid_from, valid_to, version_history.applies_from AS starts_from
FROM versions
JOIN version_history USING (version)
WHERE version = $version

-- name: parameters
SELECT *
FROM parameters
WHERE version = $version
ORDER BY
    segment <> 'all',
    segment,
    fit,
    list_position(['alpha1', 'alpha2', 'beta', 'p', 'mu', 'delta', 'sigma', 'nu'], parameter),
    parameter

-- name: periods
SELECT * EXCLUDE (version)
FROM period_counts
WHERE version = $version
ORDER BY segment <> 'all', segment, period

-- name: accident_years
SELECT * EXCLUDE (version) FROM accident_years WHERE version = $version ORDER BY year

-- name: actual_expected
SELECT * EXCLUDE (line) FROM actual_expected WHERE version = $version ORDER BY line

-- name: largest_claims
-- With their ids, which only `premia show` may print.
SELECT claim_id, policy_id, file, line, year, incurred, largest_claims.outstanding, weight
FROM largest_claims
JOIN deliveries USING (delivery)
LEFT JOIN claim_rows USING (delivery, line)
WHERE version = $version
ORDER BY place

-- name: policies
SELECT count(*) FROM premia WHERE version = $version

-- name: premia
SELECT * FROM premia WHERE version = $version ORDER BY policy_id

-- name: shard_bounds
-- The policies that begin a shard of $size, as a version's rows are stored in order.
SELECT DISTINCT policy_id
FROM premia
WHERE version = $version
    AND (rowid - (SELECT min(rowid) FROM premia WHERE version = $version) + 1) % $size = 0
ORDER BY policy_id

-- name: published
SELECT version FROM versions SEMI JOIN validity USING (version) ORDER BY version

-- name: tariff
SELECT * FROM tariff_coefficients WHERE version = $version ORDER BY factor, category

-- name: tariff_lines
SELECT * EXCLUDE (version) FROM tariff_lines WHERE version = $version ORDER BY line

-- name: fixed_lines
SELECT * EXCLUDE (version) FROM fixed_lines WHERE version = $version ORDER BY line

-- name: tariff_tables
SELECT * EXCLUDE (line, fixed_relativity, free_relativity)
FROM tariff_lines
WHERE version = $version
ORDER BY line

-- name: tests
SELECT * EXCLUDE (version)
FROM tests
WHERE version = $version
ORDER BY segment <> 'all', segment, fit, test

-- name: year_ago
-- The version that was billed from a year before this valuation date, or else the first ever.
SELECT version
FROM validity
JOIN versions USING (version)
ORDER BY
    if(valuation_date <= last_day($valuation_date - INTERVAL 1 YEAR), event, 0) DESC,
    event
LIMIT 1

-- name: followed_since
-- The version $version and those that it followed, as far as they are later than $since.
WITH RECURSIVE chain AS (
    FROM versions WHERE version = $version
    UNION ALL
    SELECT versions.* FROM versions JOIN chain ON versions.version = chain.baseline_version
)
SELECT version FROM chain WHERE version > $since ORDER BY version

-- name: first_relativities
-- Each policy's bonus-malus factor in the earliest of $versions that prices it.
SELECT policy_id, arg_min(relativity, version) AS relativity
FROM followed_premia
WHERE list_contains($versions, version)
GROUP BY policy_id

-- name: past_year
-- The version $version and those that it followed, back to the first that is valued a year before
-- $valuation_date, oldest first. Of those that are valued in one quarter, only the last is listed.
WITH RECURSIVE dated AS (
    SELECT *, valuation_date <= last_day($valuation_date - INTERVAL 1 YEAR) AS is_year_old
    FROM versions
),
chain AS (
    FROM dated WHERE version = $version
    UNION ALL
    SELECT dated.* FROM dated JOIN chain ON dated.version = chain.baseline_version
    WHERE NOT chain.is_year_old
)
SELECT max(version) AS version, is_year_old
FROM chain
GROUP BY is_year_old, date_trunc('quarter', valuation_date)
ORDER BY 1

-- name: calendar
SELECT period, factor FROM calendar_factors WHERE version = $version ORDER BY period

-- name: levels
SELECT * EXCLUDE (version) FROM levels WHERE version = $version ORDER BY segment <> 'all', segment

-- name: earlier_extracts
-- The deliveries of claims that only a later full extract has replaced. A full extract of movements
-- holds its own history.
WITH readings AS (
    FROM deliveries
    JOIN delivery_status USING (delivery)
    WHERE kind = 'claims'
    QUALIFY delivery = max(delivery) OVER (PARTITION BY arrival) AND status <> 'retracted'
)
SELECT list(delivery ORDER BY delivery)
FROM readings
WHERE status = 'replaced'
    AND arrival NOT IN (SELECT unnest(replaces) FROM readings)
    AND NOT EXISTS (
        FROM readings
        WHERE status = 'in_use'
            AND cumulative
            AND json_extract_string(reading, '$.rows') = 'movements'
    )

-- name: precedents
-- The newest version that has been in force and all made since, as they stood before the version
-- $before was made. A rollback changes the prices, and not the rules.
WITH horizon AS (
    SELECT min(event) AS event FROM events WHERE subject = 'version' AND number = $before
),
earlier AS (
    SELECT version FROM validity, horizon WHERE coalesce(validity.event < horizon.event, true)
)
SELECT version, settings
FROM versions
WHERE version >= (SELECT coalesce(max(version), 0) FROM versions SEMI JOIN earlier USING (version))
    AND coalesce(version < $before, true)
ORDER BY version

-- name: lost_baseline
-- The version that was in force before the version $before was made, if the warehouse has lost it.
WITH horizon AS (
    SELECT min(event) AS event FROM events WHERE subject = 'version' AND number = $before
),
baseline AS (
    SELECT arg_max(version, validity.event) AS version
    FROM validity, horizon
    WHERE coalesce(validity.event < horizon.event, true)
)
SELECT version FROM baseline ANTI JOIN versions USING (version)

-- name: settings_since
SELECT version, settings FROM versions WHERE version >= $version ORDER BY version
