-- One row: the share of rows by the year, in the newest year's cover and among all claims.
SELECT
    (
        SELECT coalesce(sum(if(months = 12, lines, 0)) / sum(lines), 0)
        FROM cover_kinds
        WHERE year(last_day) >= (SELECT year(max(first_day)) FROM cover_kinds)
    ) AS of_cover,
    (SELECT coalesce(avg((months = 12)::INTEGER), 0) FROM claims) AS of_claims
