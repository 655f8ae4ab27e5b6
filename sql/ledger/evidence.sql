-- name: ids_among
-- Those of these texts that are the id of a policy, a risk or a claim.
WITH ids AS (
    SELECT unnest([policy_id, risk_id]) AS id FROM exposure_rows
    UNION ALL
    SELECT unnest([policy_id, risk_id, claim_id]) FROM claim_rows
    UNION ALL
    SELECT unnest([policy_id, claim_id]) FROM invalid_rows
)
SELECT DISTINCT id FROM ids SEMI JOIN unnest($texts::VARCHAR[]) AS texts(id) USING (id)

-- name: cover
-- A row per stored line of one policy's cover in these deliveries.
FROM exposure_rows
WHERE policy_id = $policy AND list_contains($deliveries, delivery)
ORDER BY delivery, line

-- name: claims
-- The same of its claims, without their text, which may name other people.
SELECT * EXCLUDE (text, text_hash)
FROM claim_rows
WHERE policy_id = $policy AND list_contains($deliveries, delivery)
ORDER BY delivery, line
