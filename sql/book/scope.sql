-- What tasks/book/scope.py asks to choose the valuation date, the end of experience and the gaps.

-- name: contents
-- One row: what kinds of record there are, and how far their claims reach. The class Contents
-- says what each column means.
-- materialized
WITH lengths AS (
    SELECT
        months,
        min(first_day) AS opening,
        max(last_day) AS closing,
        max(last_day) FILTER (has_claims IS NOT NULL) AS counted_until
    FROM cover_kinds
    GROUP BY months
),
reach AS (
    SELECT if(months = 0, period_end(last_day, 3), last_day) AS until, linked, months
    FROM claims
    WHERE state <> 'no_cover' AND NOT (months = 12 AND $years_as_spells)
),
years AS (
    SELECT
        EXISTS (FROM lengths WHERE months = 12) OR EXISTS (FROM reach WHERE months = 12) AS has_rows,
        EXISTS (FROM totals WHERE months = 12) AS has_totals,
        (
            SELECT coalesce(sum(if(months = 12, lines, 0)) / sum(lines), 0)
            FROM cover_kinds
            WHERE year(last_day) >= (SELECT year(max(first_day)) FROM cover_kinds)
        ) AS share_of_newest_cover,
        (SELECT coalesce(avg((months = 12)::INTEGER), 0) FROM claims) AS share_of_claims
)
SELECT
    EXISTS (FROM cover_kinds) AS has_cover,
    EXISTS (FROM cover_kinds WHERE has_tariff) AS has_tariff,
    EXISTS (FROM cover_kinds WHERE has_factors) AS has_factors,
    EXISTS (FROM unlisted) AS has_unlisted,
    EXISTS (FROM unlisted WHERE months = 0) AS undated_spells,
    EXISTS (
        FROM lengths AS one, lengths AS other
        WHERE one.months < other.months
            AND one.opening <= other.closing AND other.opening <= one.closing
    ) AS mixed_cover,
    -- Totals decide the period only where there is nothing else.
    if(if(EXISTS (FROM lengths) OR EXISTS (FROM reach), has_rows, has_totals), 12, 3) AS months,
    EXISTS (FROM lengths) AND has_rows AND share_of_newest_cover < 0.5 AND share_of_claims <= 0.1
        AS has_stray_years,
    (SELECT max(until) FROM reach WHERE linked) AS linked_until,
    (SELECT max(until) FROM reach) AS listed_until,
    (SELECT max(counted_until) FROM lengths WHERE months > 0) AS counted_until,
    (SELECT max(last_day) FROM totals) AS totals_until,
    (SELECT list(period) FROM used WHERE kind = 'claims' AND period IS NOT NULL) AS claim_periods,
    (
        SELECT list(file ORDER BY delivery) FROM used
        WHERE kind = 'exposures' AND segmented_by IS DISTINCT FROM $segment_by
    ) AS segmented_otherwise,
    (
        SELECT list(DISTINCT file ORDER BY file) FROM cover_kinds JOIN used USING (delivery)
        WHERE NOT has_tariff
    ) AS without_tariff
FROM years

-- name: record_days
-- A row per day on which claims were recorded, with the day `as_at` which those records show them.
-- An extract of 31 March is often dated 5 April, when it was made. It is known by having no
-- accident or report of April, and its claims are then no older than they were on 31 March.
-- materialized
WITH days AS (
    SELECT
        recorded,
        count(*) AS lines,
        count(report_date) > 0 AS has_reports,
        max(last_day) AS accident,
        max(greatest(last_day, report_date)) AS event
    FROM claim_states
    GROUP BY recorded
),
so_far AS (
    SELECT
        recorded,
        has_reports,
        max(event) OVER earlier AS latest,
        -- A day of a running log has few of its month's lines.
        4 * lines >= sum(lines) OVER (PARTITION BY month_number(recorded)) AS is_extract,
        -- Later reports of earlier accidents show that only the accidents were cut off.
        latest <= period_end(max(accident) OVER earlier, 3) AS is_cut_off,
        least(recorded, last_day(latest)) AS reach
    FROM days
    WINDOW earlier AS (ORDER BY recorded)
),
judged AS (
    SELECT
        recorded,
        -- After two months, an extract may well show how earlier accidents have run off since.
        recorded - reach <= 62 OR (has_reports AND latest > lag(latest) OVER (ORDER BY recorded))
            AS is_only_late,
        if(is_extract AND is_cut_off AND is_only_late, reach, recorded) AS as_at
    FROM so_far
)
SELECT recorded, min(as_at) OVER (ORDER BY recorded DESC) AS as_at
FROM judged

-- name: last_recorded
-- One row: the latest day on which a claim was reported or recorded, and whether any row says so.
SELECT
    max(greatest(recorded, report_date)) AS day,
    coalesce(bool_or(NOT is_inferred OR has_reports OR movements), false) AS is_dated
FROM claim_states

-- name: spells_until
-- One row: how far the counts of spells reach. An extract that is cut off at a date has many spells
-- that end on it. Otherwise the ends are unearned, and the newest start is the safe guess.
-- The counts of the newest spells are placeholders if all are 0 where many claims are expected.
WITH stating AS (
    SELECT
        first_day,
        last_day,
        exposure,
        claim_count,
        first_day > period_end(max(first_day) FILTER (claim_count > 0) OVER (), 3) AS silent
    FROM cover
    WHERE months = 0 AND claim_count IS NOT NULL
),
spells AS (
    FROM stating
    WHERE NOT silent OR (
        SELECT
            sum(claim_count) * exact_sum(if(silent, exposure, 0))
            <= $implausible * exact_sum(if(silent, 0, exposure))
        FROM stating
    )
)
SELECT
    CASE
        WHEN count(*) FILTER (last_day = (SELECT max(last_day) FROM spells))
            >= 0.5 * count(*) FILTER (last_day >= (SELECT max(first_day) FROM spells))
        THEN max(last_day)
        ELSE period_end(max(first_day), 3)
    END
FROM spells

-- name: undated_at
-- One row: the claims that are only counted on spells which run past $day, and the policies'
-- claims with a date or a period since a year before that day.
SELECT
    (SELECT coalesce(sum(claim_count), 0) FROM unlisted WHERE months = 0 AND last_day > $day)
        AS undated,
    (SELECT count(*) FROM claims WHERE linked AND state = 'kept' AND last_day > $day::DATE - 365)
    + (SELECT coalesce(sum(claim_count), 0) FROM unlisted WHERE months > 0 AND last_day > $day::DATE - 365)
        AS dated

-- name: cut_period
-- One row: the first day of any period that $closing lies inside, though its claims have no date.
SELECT min(first_day)
FROM (
    SELECT first_day, last_day, months FROM claims
    WHERE state = 'kept' AND NOT (months = 12 AND $years_as_spells)
    UNION ALL
    SELECT first_day, last_day, months FROM unlisted
)
WHERE months > 0 AND first_day <= $closing AND least(last_day, $claims_until) > $closing

-- name: cover_begins
-- One row: the first day that surely had cover. If no row of a book's first year has more than a
-- quarter of a year of exposure, that book may have begun in October.
SELECT min(
    first_day
    + if(months = 0, 0, greatest(last_day - first_day - largest_exposure * 366, 0))::INTEGER
)
FROM cover_kinds
WHERE first_day = (SELECT min(first_day) FROM cover_kinds)

-- name: cover_spans
-- A row per distinct span of cover that begins within the experience.
SELECT day_number(first_day) AS first, day_number(last_day) AS last, sum_of_picos(picos) AS amount
FROM spans
WHERE first_day <= $experience_end AND NOT left_out
GROUP BY first_day, last_day
ORDER BY ALL

-- name: counted_spans
-- A row per distinct span in which policies have claims.
SELECT
    day_number(first_day) AS first,
    day_number(least(last_day, $experience_end)) AS last,
    sum(claim_count)::DOUBLE AS amount
FROM counted
WHERE policy_id IS NOT NULL
GROUP BY 1, 2
ORDER BY ALL

-- name: earlier_gaps
-- A row per gap of the versions that have been in force.
SELECT DISTINCT unnest(gaps) AS gap FROM versions SEMI JOIN validity USING (version) ORDER BY 1

-- name: after_last_claim
-- One row: the day of the policies' last claim, and their years of cover from then to a date.
WITH last_claim AS (
    SELECT greatest(
        (SELECT max(last_day) FROM claims WHERE linked),
        (SELECT max(last_day) FROM cover_kinds WHERE has_claims)
    ) AS day
)
SELECT
    (SELECT day FROM last_claim) AS day,
    exact_sum(picos::DOUBLE / 1e12 * share_of(first_day, last_day, day + 1, $valuation_date))
        AS years
FROM spans
JOIN last_claim ON last_day > day

-- name: straddling_claims
-- One row: the number of claims that could lie on either side of $day.
SELECT coalesce(sum(claim_count), 0) FROM counted WHERE first_day < $day AND last_day >= $day
