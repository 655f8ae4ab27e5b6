-- A row per delivery of movements in which a block of ten or more dated lines stands twice. Equal
-- movements are ordinary, but not so many at one distance from their twins.
WITH twins AS (
    SELECT
        delivery,
        line,
        amount,
        line - lag(line) OVER (
            PARTITION BY delivery, policy_id, risk_id, claim_id, record_date, amount ORDER BY line
        ) AS distance
    FROM claim_rows
    SEMI JOIN (FROM claim_deliveries WHERE movements) USING (delivery)
    WHERE record_date IS NOT NULL AND amount <> 0
),
blocks AS (
    FROM twins WHERE distance >= 10 QUALIFY count(*) OVER (PARTITION BY delivery, distance) >= 10
)
SELECT
    delivery,
    file,
    min(line) AS line,
    arg_min(line - distance, line) AS twin,
    count(*) AS lines,
    0 AS unsized,
    exact_sum(least(abs(amount), $claim_limit)) AS cost
FROM blocks
JOIN used USING (delivery)
GROUP BY ALL
ORDER BY delivery
