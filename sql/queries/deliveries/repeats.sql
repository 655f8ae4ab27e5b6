-- A row per earlier delivery in use whose claims without ids come again in this one.
WITH claims AS (
    SELECT
        delivery,
        (
            policy_id,
            first_day,
            last_day,
            amount,
            if(policy_id IS NULL AND amount IS NULL, text, NULL)  -- a date alone says too little
        ) AS claim,
        count(*) AS times
    FROM claim_rows
    JOIN delivery_status USING (delivery)
    WHERE claim_id IS NULL AND status = 'in_use' AND delivery <= $delivery
    GROUP BY ALL
),
sizes AS (SELECT delivery, sum(times) AS claims FROM claims GROUP BY delivery)
SELECT
    earlier.delivery,
    file,
    sum(least(earlier.times, new.times))::BIGINT AS repeated,
    any_value(sizes.claims)::BIGINT AS earlier_claims,
    (SELECT claims::BIGINT FROM sizes WHERE delivery = $delivery) AS new_claims
FROM claims AS earlier
JOIN claims AS new ON new.claim = earlier.claim AND new.delivery = $delivery
JOIN sizes ON sizes.delivery = earlier.delivery
JOIN deliveries ON deliveries.delivery = earlier.delivery
WHERE earlier.delivery < $delivery
GROUP BY ALL
ORDER BY repeated DESC, 1
