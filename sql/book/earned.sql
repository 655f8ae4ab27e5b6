-- How much of the cover is experience, by line, span, period and segment. A span is the days from
-- a line's first to its last, which many lines share.

-- name: spans
-- A row per distinct span of cover, numbered from 0, with the share of it that is experience.
-- materialized
WITH summed AS (
    SELECT
        first_day,
        last_day,
        months,
        is_left_out(months, has_claims, last_day, $spells_end) AS left_out,
        sum(lines)::BIGINT AS lines,
        sum(picos) AS picos
    FROM cover_kinds
    GROUP BY ALL
)
SELECT
    (row_number() OVER (ORDER BY first_day, last_day, months, left_out) - 1)::INTEGER AS span,
    *,
    CASE
        WHEN left_out AND last_day > $experience_end THEN 0
        ELSE earned_share(first_day, last_day, first_day, $experience_end, $gaps)
    END AS earned
FROM summed
ORDER BY span

-- name: span_days
-- A row per span, in order.
SELECT
    day_number(first_day) AS first_day,
    day_number(last_day) AS last_day,
    earned,
    picos::DOUBLE / 1e12 AS exposure,
    lines
FROM spans
ORDER BY span

-- name: earned
-- A row per line of cover, with its span and the years of it that are experience.
SELECT marked.*, span, exposure * earned AS years
FROM (SELECT *, is_left_out(months, claim_count, last_day, $spells_end) AS left_out FROM cover) AS marked
JOIN spans USING (first_day, last_day, months, left_out)

-- name: earned_years
-- One row: the book's years of experience.
SELECT exact_sum(picos::DOUBLE / 1e12 * earned) AS years FROM spans

-- name: mean_tariff
-- One row: the mean supplied tariff of the experience, or of all cover if only renewals have one.
SELECT coalesce(
    exact_sum(years * tariff) / nullif(exact_sum(years), 0),
    exact_sum(exposure * tariff) / nullif(exact_sum(exposure), 0)
)
FROM earned
WHERE tariff IS NOT NULL

-- name: cover_lines
-- A row per line of cover, with the codes of its span and risk class.
SELECT
    earned.* EXCLUDE (segment),
    coalesce(code, (SELECT code FROM class_codes WHERE risk_class IS NULL)) AS risk_class,
    hash(report_by) AS report_class,
    segment_label(segment, segmented_by, $segment_by) AS segment
FROM earned
LEFT JOIN class_codes ON factors = class_codes.risk_class

-- name: policy_cover
-- A row per line of cover of the one policy that is read.
SELECT cover_lines.*, file
FROM cover_lines
JOIN used USING (delivery)
ORDER BY first_day, delivery, line

-- name: span_periods
-- A row per distinct span of cover or claims, and quarter or year that it touches up to the end of
-- experience, with the share of the span's days that are earned there. Only this cuts spans.
-- materialized
WITH distinct_spans AS (
    SELECT first_day, last_day, months FROM cover_kinds
    UNION
    SELECT first_day, last_day, months FROM counted
),
pieces AS (
    SELECT
        *,
        unnest(generate_series(
            period_start(first_day, piece_months(months)),
            least(last_day, $experience_end),
            to_months(piece_months(months))
        ))::DATE AS start
    FROM distinct_spans
)
SELECT
    *,
    earned_share(
        first_day,
        last_day,
        start,
        least(period_end(start, piece_months(months)), $experience_end),
        $gaps
    ) AS share
FROM pieces

-- name: span_shares
-- A row per span and period of $months in which some of it is earned.
SELECT span, month_number(start) // $months AS period, share
FROM spans
JOIN span_periods USING (first_day, last_day, months)
WHERE earned > 0 AND share > 0
ORDER BY span, start

-- name: segment_spans
-- A row per segment and span, with its exposure. Where a book has segments,
-- tasks/book/rated_book.py binds a table of its policies' sums in place of this.
SELECT 'all' AS segment, span, picos::DOUBLE / 1e12 AS exposure FROM spans

-- name: cover_tallies
-- A row per segment and quarter of earned cover; yearly cover stays in its year.
SELECT segment, start, piece_months(months) AS months, exact_sum(exposure * share) AS exposure
FROM segment_spans
JOIN spans USING (span)
JOIN span_periods USING (first_day, last_day, months)
WHERE earned > 0 AND share > 0
GROUP BY 1, 2, 3
ORDER BY ALL

-- name: total_tallies
-- A row per segment as delivered, and period.
SELECT
    if(totals.segment IS NULL, 'all', segment_label(totals.segment, segmented_by, $segment_by)) AS segment,
    totals.segment AS part,
    first_day AS start,
    months,
    sum(claim_count)::BIGINT AS claims,
    if(count(exposure) = count(*), exact_sum(exposure), NULL) AS exposure
FROM totals
WHERE last_day <= $experience_end
GROUP BY 1, 2, 3, 4
ORDER BY ALL
