-- name: all
SELECT deliveries.*, status FROM deliveries JOIN delivery_status USING (delivery) ORDER BY delivery

-- name: history
SELECT delivery_history.*, warnings
FROM delivery_history
JOIN deliveries USING (delivery)
ORDER BY delivery

-- name: in_use
SELECT coalesce(list(delivery ORDER BY delivery), []) FROM delivery_status WHERE status = 'in_use'

-- name: next
SELECT coalesce(max(delivery), 0) + 1 FROM deliveries

-- name: refresh_set_aside
DELETE FROM set_aside_rows;
INSERT INTO set_aside_rows FROM set_aside

-- name: repeats
-- A row per earlier delivery in use whose claims come again in this one, where one side or both
-- have no id to tell it.
WITH standing AS (
    FROM claim_rows
    SEMI JOIN (FROM delivery_status WHERE status = 'in_use') USING (delivery)
    WHERE delivery <= $delivery
),
claims AS (
    SELECT
        delivery,
        (
            policy_id,
            first_day,
            last_day,
            -- A policy and a day name a claim whose amount has developed. A date alone says little.
            if(policy_id IS NOT NULL AND first_day = last_day AND $revalued, NULL, amount),
            if(policy_id IS NULL AND amount IS NULL, text, NULL)
        ) AS claim,
        count(*) AS times,
        count(claim_id) AS with_ids
    FROM standing
    WHERE EXISTS (FROM standing WHERE claim_id IS NULL)
    GROUP BY ALL
),
sizes AS (  -- the claims without ids, or all where each has one
    SELECT delivery, coalesce(nullif(sum(times - with_ids), 0), sum(times)) AS claims
    FROM claims
    GROUP BY delivery
),
matches AS (
    SELECT
        earlier.delivery,
        least(earlier.times, new.times) - least(earlier.with_ids, new.with_ids) AS repeated
    FROM claims AS earlier
    JOIN claims AS new ON new.claim = earlier.claim AND new.delivery = $delivery
    WHERE earlier.delivery < $delivery
)
SELECT
    delivery,
    file,
    sum(repeated)::BIGINT AS repeated,
    any_value(sizes.claims)::BIGINT AS earlier_claims,
    (SELECT claims::BIGINT FROM sizes WHERE delivery = $delivery) AS new_claims
FROM matches
JOIN sizes USING (delivery)
JOIN deliveries USING (delivery)
WHERE matches.repeated > 0
GROUP BY ALL
ORDER BY repeated DESC, 1

-- name: validation
SELECT delivery, file, suite, rule, passed, failures, detail
FROM validation_results
JOIN deliveries USING (delivery)
WHERE list_contains($deliveries, delivery)
ORDER BY ALL
