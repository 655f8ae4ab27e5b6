-- A row per delivery in which blank amounts break the history of claims, with the share of all
-- claims that they touch. A claim may open without an amount, and a file that never writes a
-- movement of 0 says so with a blank.
WITH gapped AS (FROM claim_states SEMI JOIN (FROM claim_states WHERE amount IS NULL) USING (claim)),
blanks AS (
    SELECT claim, delivery, line
    FROM gapped
    WHERE NOT movements
    QUALIFY amount IS NULL AND count(amount) OVER (PARTITION BY claim ORDER BY step) > 0
    UNION ALL
    SELECT claim, delivery, line
    FROM claim_states
    SEMI JOIN (FROM claim_rows WHERE amount IS NULL) USING (delivery, line)
    SEMI JOIN (FROM claim_rows WHERE amount = 0) USING (delivery)
    WHERE movements
)
SELECT
    delivery,
    file,
    min(line) AS line,
    count(*) AS lines,
    count(DISTINCT claim) / (SELECT greatest(count(*), 1) FROM claims) AS share
FROM blanks
JOIN deliveries USING (delivery)
GROUP BY ALL
ORDER BY delivery
