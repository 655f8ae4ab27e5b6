-- A row per cause and delivery whose claims seem to count twice, with the first such claim.
WITH kept AS (SELECT claims.*, arrival FROM claims JOIN used USING (delivery) WHERE state = 'kept'),
repeated_ids AS (SELECT hash(claim_id) AS id_hash FROM claims GROUP BY 1 HAVING count(*) > 1),
namesakes AS (  -- an id that many policies have is a serial number
    SELECT arg_min(kept, arrival) AS old, arg_max(kept, arrival) AS new
    FROM kept
    SEMI JOIN repeated_ids ON hash(claim_id) = id_hash
    WHERE claim_id IS NOT NULL AND policy_id IS NOT NULL
    GROUP BY claim_id
    HAVING count(*) = 2 AND min(policy_id) < max(policy_id) AND min(arrival) < max(arrival)
),
doubles AS (
    SELECT
        'moved' AS cause,
        old.delivery AS delivery,
        new.delivery AS later,
        old.line AS line,
        old.policy_id AS policy_id,
        new.policy_id AS later_policy_id,
        old.amount AS amount,
        coalesce(old.amount = new.amount, false)
        OR (old.first_day = new.first_day AND (old.months = 0 OR old.amount IS NULL)) AS is_alike
    FROM namesakes
    -- Two files that each number their claims from 1 agree in a day only now and then.
    QUALIFY is_alike AND avg(is_alike::INTEGER) OVER (PARTITION BY delivery, later) >= 0.5
    UNION ALL
    SELECT 'repeated', delivery, delivery, line, policy_id, policy_id, amount, true
    FROM kept
    JOIN (SELECT delivery, reading FROM deliveries) USING (delivery)
    WHERE claim_id IS NULL AND policy_id IS NOT NULL AND months = 0 AND amount IS NOT NULL
        AND json_extract_string(reading, '$.columns.claim_id') IS DISTINCT FROM ''
    QUALIFY row_number() OVER (PARTITION BY policy_id, first_day, amount ORDER BY arrival, line) > 1
)
SELECT
    cause,
    doubles.delivery,
    earlier_file.file,
    later,
    later_file.file AS later_file,
    min(line) AS line,
    arg_min(policy_id, line) AS policy_id,
    arg_min(later_policy_id, line) AS later_policy_id,
    count(*) AS claims,
    count(*) - count(amount) AS unsized,
    exact_sum(if(amount > $claim_limit, $claim_limit, amount)) AS cost
FROM doubles
JOIN used AS earlier_file ON earlier_file.delivery = doubles.delivery
JOIN used AS later_file ON later_file.delivery = later
GROUP BY ALL
ORDER BY 1, 2, 4
