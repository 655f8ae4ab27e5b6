-- name: id_lengths
-- One row: the lengths that the ids of policies, risks and claims have.
SELECT coalesce(list(DISTINCT length), []) FROM (
    SELECT unnest([length(policy_id), length(risk_id)]) AS length FROM exposure_rows
    UNION
    SELECT unnest([length(policy_id), length(risk_id), length(claim_id)]) FROM claim_rows
    UNION
    SELECT unnest([length(policy_id), length(claim_id)]) FROM invalid_rows
)
WHERE length > 0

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

-- name: warned_of
-- A row per warning of a version, with those of these policies that it may be about: two of the
-- version's deliveries cover them for the same days, and neither row restates the other.
WITH cover AS (
    FROM exposure_rows SEMI JOIN unnest($ids::VARCHAR[]) AS ids(policy_id) USING (policy_id)
),
doubled AS (
    SELECT DISTINCT policy_id, [one.delivery, other.delivery] AS pair
    FROM cover AS one
    JOIN cover AS other USING (policy_id)
    WHERE one.delivery < other.delivery
        AND one.first_day <= other.last_day AND other.first_day <= one.last_day
        AND coalesce(one.risk_id = other.risk_id, true)
        AND (one.risk_id, one.first_day, one.months)
            IS DISTINCT FROM (other.risk_id, other.first_day, other.months)
)
SELECT warning, list(DISTINCT policy_id) AS policy_ids
FROM (SELECT version, unnest(warnings) AS warning FROM versions)
JOIN (SELECT version, list(delivery) AS used FROM version_deliveries GROUP BY 1) USING (version)
JOIN doubled ON list_has_all(used, pair)
GROUP BY warning

-- name: cover
-- A row per stored line of one policy's cover in these deliveries, under any of its ids.
FROM exposure_rows
WHERE list_contains($ids, policy_id) AND list_contains($deliveries, delivery)
ORDER BY delivery, line

-- name: claims
-- The same of its claims, without their text, which may name other people.
SELECT * EXCLUDE (text, text_hash)
FROM claim_rows
WHERE list_contains($ids, policy_id) AND list_contains($deliveries, delivery)
ORDER BY delivery, line
