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
