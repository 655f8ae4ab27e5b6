-- A row per delivery of cover that a later one sends again but for some lines, which still count.
WITH files AS (
    SELECT delivery, arrival, file, period_end(max(first_day), 3) AS reaches, count(*) AS lines
    FROM exposure_rows
    JOIN used USING (delivery)
    GROUP BY ALL
),
restated AS (
    SELECT old.delivery, new.delivery AS later, count(DISTINCT old.line) AS repeated
    FROM (FROM exposure_rows SEMI JOIN superseded USING (delivery, line)) AS old
    JOIN (FROM exposure_rows SEMI JOIN used USING (delivery)) AS new
        USING (policy_id, first_day, months)
    WHERE old.risk_id IS NOT DISTINCT FROM new.risk_id
    GROUP BY ALL
)
SELECT
    restated.delivery,
    old.file,
    later,
    new.file AS later_file,
    min(line) AS line,
    count(*) AS lines,
    count(DISTINCT policy_id) / (SELECT count(DISTINCT policy_id) FROM cover) AS share
FROM restated
JOIN files AS old ON old.delivery = restated.delivery
JOIN files AS new ON new.delivery = later AND new.arrival > old.arrival
JOIN cover ON cover.delivery = restated.delivery
WHERE 2 * repeated > greatest(old.lines, new.lines) AND new.reaches <= old.reaches
GROUP BY ALL
ORDER BY 1, 3
