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
