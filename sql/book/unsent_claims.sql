-- A row per delivery of claims that a later one sends again but for some claims, which still
-- count. A file that reaches a later quarter is an update, and need not repeat closed claims.
WITH sent AS (
    SELECT DISTINCT claim, delivery
    FROM claim_states
    WHERE claim_id IS NOT NULL AND NOT movements AND (SELECT count(*) FROM used WHERE kind = 'claims') > 1
),
files AS (
    SELECT delivery, file, period_end(day, 3) AS reaches, count(*) AS claims
    FROM sent
    JOIN used USING (delivery)
    JOIN claim_deliveries USING (delivery)
    GROUP BY ALL
),
restated AS (
    SELECT sent.delivery, claims.delivery AS later, count(*) AS repeated
    FROM sent
    JOIN claims USING (claim)
    WHERE sent.delivery <> claims.delivery
    GROUP BY ALL
)
SELECT
    restated.delivery,
    old.file,
    later,
    new.file AS later_file,
    min(line) AS line,
    count(*) AS claims,
    count(*) - count(amount) AS unsized,
    exact_sum(if(amount > $claim_limit, $claim_limit, amount)) AS cost
FROM restated
JOIN files AS old ON old.delivery = restated.delivery
JOIN files AS new ON new.delivery = later
JOIN claims ON claims.delivery = restated.delivery AND state = 'kept'
WHERE 2 * repeated > greatest(old.claims, new.claims) AND new.reaches <= old.reaches
GROUP BY ALL
ORDER BY 1, 3
