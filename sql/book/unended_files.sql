-- A row per delivery whose file has no last line end: the day of its last valid line, its
-- latest day, and the days between which the middle half of its lines lie.
WITH unended AS (
    SELECT delivery, kind, file
    FROM deliveries
    SEMI JOIN used USING (delivery)
    WHERE json_extract_string(profile, '$.cut_off') = 'true'
),
lines AS (
    SELECT delivery, line, first_day FROM claim_rows SEMI JOIN unended USING (delivery)
    UNION ALL
    SELECT delivery, line, first_day FROM exposure_rows SEMI JOIN unended USING (delivery)
    UNION ALL
    SELECT delivery, line, first_day FROM total_rows SEMI JOIN unended USING (delivery)
)
SELECT
    delivery,
    kind,
    file,
    arg_max(first_day, line) AS last_day,
    max(first_day) AS latest_day,
    quantile_disc(first_day, [0.25, 0.75]) AS middle,
    coalesce(
        kind = 'claims'
        AND max(first_day) >= (SELECT max(first_day) FROM claims)
        AND period_end(max(first_day), 3) + 184 < (SELECT max(first_day) FROM cover_kinds),
        false
    ) AS ends_long_before_cover
FROM unended
JOIN lines USING (delivery)
GROUP BY delivery, kind, file
ORDER BY delivery
