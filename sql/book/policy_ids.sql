-- Policies that get a new id when they renew. A policy is known by its newest id: where any row has
-- a previous_policy_id, `rows_of` puts the renamed rows below in the place of the stored tables.

-- name: has_previous_ids
-- One row: whether any line of cover names an earlier id.
SELECT EXISTS (FROM main.exposure_rows WHERE previous_policy_id IS NOT NULL)

-- name: id_links
-- A row per policy and earlier id that its cover names, with the `fault` for which the policy does
-- not get that id's history. A link of a row that was superseded or cancelled no longer counts.
-- materialized
WITH named AS (
    SELECT unnest([policy_id, previous_policy_id]) AS policy_id
    FROM main.exposure_rows
    WHERE previous_policy_id <> policy_id
),
standing AS MATERIALIZED (
    SELECT policy_id, previous_policy_id, first_day, file, line
    FROM (FROM main.exposure_rows SEMI JOIN named USING (policy_id) WHERE exposure >= 0)
    JOIN used USING (delivery)
    QUALIFY arrival = max(arrival) OVER (PARTITION BY policy_id, risk_id, first_day, months)
        AND exposure > 0
),
links AS (
    SELECT
        policy_id,
        previous_policy_id,
        min(first_day) AS first_day,
        arg_min((file, line), (first_day, file, line)) AS place
    FROM standing
    WHERE previous_policy_id <> policy_id
    GROUP BY ALL
),
predecessors AS (
    SELECT policy_id AS previous_policy_id, max(first_day) AS last_start FROM standing GROUP BY 1
)
SELECT
    links.*,
    last_start IS NOT NULL AS is_known,
    CASE
        WHEN last_start > first_day THEN 'goes on'
        WHEN count(*) FILTER (coalesce(last_start <= first_day, true)) OVER so_far > 1 THEN 'shared'
    END AS fault
FROM links
LEFT JOIN predecessors USING (previous_policy_id)
WINDOW so_far AS (PARTITION BY previous_policy_id ORDER BY first_day)

-- name: newest_ids
-- A row per id in a chain of renewals, with the newest id and the number of `steps` to it. A cycle
-- has no newest id, and so is never reached.
-- materialized
WITH links AS MATERIALIZED (FROM id_links WHERE fault IS NULL)
FROM (
    WITH RECURSIVE chains AS (
        SELECT DISTINCT policy_id, policy_id AS newest_id, 0 AS steps
        FROM links
        ANTI JOIN links AS later ON later.previous_policy_id = links.policy_id
        UNION ALL
        SELECT previous_policy_id, newest_id, steps + 1 FROM chains JOIN links USING (policy_id)
    )
    FROM chains
)

-- name: broken_links
-- A row per quarter and fault of the links that are not followed, with the first such line and
-- their share of the quarter's lines. An id that has no cover has no history to lose.
WITH broken AS (
    SELECT
        month_number(first_day) // 3 AS quarter,
        coalesce(fault, 'cycle') AS fault,
        min(place)[1] AS file,
        min(place)[2] AS line,
        count(*) AS policies
    FROM id_links
    LEFT JOIN newest_ids AS own USING (policy_id)
    LEFT JOIN newest_ids AS named ON named.policy_id = previous_policy_id
    WHERE is_known AND NOT coalesce(own.newest_id = named.newest_id, false)
    GROUP BY ALL
)
SELECT broken.*, policies / greatest(sum(lines), policies) AS share
FROM broken
LEFT JOIN cover_kinds ON month_number(first_day) // 3 = quarter
GROUP BY quarter, fault, file, line, policies
ORDER BY quarter, fault

-- name: renamed_exposure_rows
-- A row per stored line of cover, under its policy's newest id.
-- Two ids may share the calendar period of their renewal, or become one policy. Each then counts as
-- a risk of its own, so that neither row takes the other's place or days.
SELECT stored.* REPLACE (
    coalesce(newest_id, policy_id) AS policy_id,
    if(newest_id IS NOT NULL AND (months > 0 OR is_merged), concat_ws(' ', policy_id, risk_id), risk_id)
        AS risk_id
)
FROM main.exposure_rows AS stored
LEFT JOIN (SELECT *, count(*) OVER (PARTITION BY newest_id, steps) > 1 AS is_merged FROM newest_ids)
    USING (policy_id)

-- name: restarted_claim_ids
-- A row per claim id that stands for different accidents under a policy's ids, since the numbers
-- begin anew with each. A date that is corrected by a few days makes no other accident.
-- materialized
WITH claim_lines AS NOT MATERIALIZED (
    SELECT policy_id, coalesce(newest_id, policy_id) AS newest_id, claim_id, first_day
    FROM main.claim_rows
    LEFT JOIN newest_ids USING (policy_id)
    WHERE list_contains($deliveries::INTEGER[], delivery) AND claim_id IS NOT NULL
)
SELECT newest_id, claim_id, true AS is_restarted
FROM claim_lines
GROUP BY newest_id, claim_id
QUALIFY min(policy_id) < max(policy_id)
    AND max(first_day) - min(first_day) > if(count(*) OVER (PARTITION BY claim_id) > 1, 0, 31)

-- name: renamed_claim_rows
-- A row per stored line of claims, under its policy's newest id.
SELECT stored.* REPLACE (
    coalesce(newest_id, policy_id) AS policy_id,
    if(is_restarted, claim_id || ' of ' || first_day, claim_id) AS claim_id
)
FROM main.claim_rows AS stored
LEFT JOIN newest_ids USING (policy_id)
LEFT JOIN restarted_claim_ids USING (newest_id, claim_id)

-- name: renamed_premia
-- A row per version and policy, under its newest id. Of two ids that have become one, the newer
-- id's premium stands.
SELECT premia.* REPLACE (coalesce(newest_id, policy_id) AS policy_id)
FROM premia
LEFT JOIN newest_ids USING (policy_id)
QUALIFY 1 = row_number() OVER (
    PARTITION BY version, coalesce(newest_id, premia.policy_id) ORDER BY steps, premia.policy_id
)

-- name: ids_of_policy
-- One row: the ids that the policy known by $policy has had, the newest first.
SELECT coalesce(list(policy_id ORDER BY steps, policy_id), [$policy])
FROM newest_ids
SEMI JOIN (SELECT newest_id FROM newest_ids WHERE policy_id = $policy) USING (newest_id)
