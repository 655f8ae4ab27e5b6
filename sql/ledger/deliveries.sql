-- name: known
SELECT deliveries.*, status, unread
FROM deliveries
JOIN delivery_status USING (delivery)
LEFT JOIN unread_columns USING (delivery)
ORDER BY delivery

-- name: history
SELECT delivery_history.*, warnings
FROM delivery_history
JOIN deliveries USING (delivery)
ORDER BY delivery

-- name: in_use
SELECT coalesce(list(delivery ORDER BY delivery), []) FROM delivery_status WHERE status = 'in_use'

-- name: next
SELECT coalesce(max(delivery), 0) + 1 FROM deliveries

-- name: of_kind_so_far
-- A row per file of a new delivery's kind, in its newest reading, by place. The new one is last.
SELECT delivery, arrival, place, kind, file, reading, cumulative, replaces, profile, status
FROM deliveries
JOIN delivery_places USING (delivery)
LEFT JOIN delivery_status USING (delivery)
WHERE arrival <= $delivery AND kind = (SELECT kind FROM deliveries WHERE delivery = $delivery)
QUALIFY delivery = max(delivery) OVER (PARTITION BY arrival)
ORDER BY place

-- name: likeness
-- One row: how many rows of delivery $new repeat those of $old, are added, or are dropped. Of the
-- added rows, some are `newer` than all of $old, and some `contested` by the $later deliveries.
-- `undone` counts the later rows that the repeats would supersede.
WITH every_row AS NOT MATERIALIZED (
    SELECT
        delivery,
        line,
        hash(policy_id, claim_id) AS subject,
        hash(policy_id, risk_id, claim_id, first_day, round(amount, 2)) AS facts,
        DATE '-infinity' AS opening,  -- any two rows of one claim meet
        DATE 'infinity' AS closing,
        greatest(first_day, report_date) AS day,
        coalesce(claim_rows.record_date, deliveries.record_date) AS recorded
    FROM claim_rows
    JOIN deliveries USING (delivery)
    UNION ALL
    SELECT
        delivery,
        line,
        hash(policy_id),
        hash(
            policy_id, risk_id, first_day, last_day, segment, factors, claim_count,
            round(exposure, 6), round(tariff, 6), round(claim_cost, 2)
        ),
        first_day,
        last_day,
        first_day,
        NULL
    FROM exposure_rows
    UNION ALL
    SELECT
        delivery,
        line,
        hash(segment),
        hash(segment, first_day, last_day, claim_count, round(exposure, 6)),
        first_day,
        last_day,
        first_day,
        NULL
    FROM total_rows
),
old AS MATERIALIZED (FROM every_row WHERE delivery = $old),
new AS MATERIALIZED (  -- a row that is dated anew is a new record, whatever it says
    SELECT
        *,
        if(
            recorded IS NULL,
            facts IN (SELECT facts FROM old),
            hash(facts, recorded) IN (SELECT hash(facts, recorded) FROM old)
        ) AS is_repeat
    FROM every_row
    WHERE delivery = $new
),
later AS MATERIALIZED (
    FROM every_row ANTI JOIN new USING (facts) WHERE list_contains($later::INTEGER[], delivery)
),
clashes AS (
    SELECT new.line, is_repeat, (later.delivery, later.line) AS later_line
    FROM new
    JOIN later
        ON later.subject = new.subject
        AND later.opening <= new.closing AND new.opening <= later.closing
)
SELECT
    count(*) FILTER (is_repeat) AS repeated,
    count(*) FILTER (NOT is_repeat) AS added,
    (SELECT count(*) FROM old ANTI JOIN new USING (facts)) AS dropped,
    count(*) FILTER (NOT is_repeat AND day > (SELECT max(day) FROM old)) AS newer,
    if(
        $cumulative,
        (SELECT count(*) FROM later),
        (SELECT count(DISTINCT later_line) FROM clashes WHERE is_repeat)
    ) AS undone,
    (SELECT count(DISTINCT line) FROM clashes WHERE NOT is_repeat) AS contested,
    (SELECT min(line) FROM clashes WHERE NOT is_repeat) AS contested_line
FROM new

-- name: claim_days
-- A row per delivery of claims in use. Only those that share a first day can share a claim.
SELECT delivery, arrival, days.* EXCLUDE (delivery)
FROM (
    SELECT
        delivery,
        min(first_day) AS first_day,
        max(first_day) AS last_day,
        count(claim_id) < count(*) AS lacks_ids
    FROM claim_rows
    GROUP BY delivery
) AS days
JOIN deliveries USING (delivery)
JOIN delivery_status USING (delivery)
WHERE status = 'in_use'
ORDER BY delivery

-- name: repeats
-- A row per earlier delivery whose claims come again in this one, where one side or both have no
-- id to tell it.
WITH compared AS NOT MATERIALIZED (
    FROM claim_rows WHERE delivery = $delivery OR list_contains($earlier, delivery)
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
            if(policy_id IS NULL AND amount IS NULL, coalesce(text_hash, left(sha256(text), 8)), NULL)
        ) AS claim,
        count(*) AS times,
        count(claim_id) AS with_ids
    FROM compared
    WHERE hash(policy_id, first_day) IN (
        SELECT hash(policy_id, first_day) FROM claim_rows WHERE delivery = $delivery
    )
    GROUP BY ALL
),
sizes AS (  -- the claims without ids, or all where each has one
    SELECT delivery, coalesce(nullif(count(*) - count(claim_id), 0), count(*)) AS claims
    FROM compared
    GROUP BY delivery
),
matches AS (
    SELECT
        earlier.delivery,
        least(earlier.times, new.times) - least(earlier.with_ids, new.with_ids) AS repeated
    FROM claims AS earlier
    JOIN claims AS new ON new.claim = earlier.claim AND new.delivery = $delivery
    WHERE earlier.delivery <> $delivery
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

-- name: claim_steps
-- A row per delivery in use that has a further row of some claim: how its amounts follow on.
WITH claim_entries AS NOT MATERIALIZED (
    SELECT
        claim_rows.* EXCLUDE (record_date),
        turn,
        coalesce(claim_rows.record_date, deliveries.record_date) AS recorded,
        hash(policy_id, risk_id, claim_id) AS claim_hash
    FROM claim_rows
    JOIN deliveries USING (delivery)
    JOIN (SELECT delivery, rank() OVER (ORDER BY place) AS turn FROM delivery_places) USING (delivery)
    JOIN delivery_status USING (delivery)
    WHERE status = 'in_use' AND claim_id IS NOT NULL AND amount IS NOT NULL
        AND ((reading ->> '$.rows') IS NOT DISTINCT FROM 'movements') = $movements
),
tallies AS (  -- so that claims of one row, which are most, need no sorting
    SELECT claim_hash, count(*) > 1 AS recurs, sum(abs(amount)) AS cost
    FROM claim_entries
    GROUP BY claim_hash
),
entries AS (
    SELECT
        delivery,
        amount,
        paid,
        recorded,
        lag(amount) OVER claim AS previous,
        lag(recorded) OVER claim AS previously_recorded,
        lag(delivery) OVER claim = delivery AS in_one_file
    FROM claim_entries
    SEMI JOIN (FROM tallies WHERE recurs) USING (claim_hash)
    WINDOW claim AS (PARTITION BY claim_hash ORDER BY recorded NULLS FIRST, turn, line)
),
first_amounts AS (
    SELECT cost FROM tallies WHERE NOT recurs
    UNION ALL
    SELECT abs(amount) FROM entries WHERE previous IS NULL
)
SELECT
    delivery,
    file,
    count(*) AS steps,
    count(*) FILTER (amount < 0 AND amount <> previous) AS negatives,
    count(*) FILTER (amount < previous / 2 AND previous > 0 AND (amount <> 0 OR paid > 0)) AS falls,
    count(*) FILTER (amount = 0 AND in_one_file AND NOT coalesce(paid > 0, false)) AS nils,
    count(*) FILTER (amount = previous AND recorded > previously_recorded) AS unchanged,
    count(DISTINCT recorded) AS record_dates,
    sum(abs(previous)) / (SELECT greatest(sum(cost), 1) FROM first_amounts) AS replaced_share
FROM entries
JOIN (SELECT delivery, file FROM deliveries) USING (delivery)
WHERE previous <> 0 OR (previous = 0 AND amount <> 0)
GROUP BY delivery, file
ORDER BY delivery

-- name: repeated_movements
-- A row per pair of deliveries in use that hold the same movements.
WITH sent AS NOT MATERIALIZED (
    SELECT
        delivery,
        arrival,
        file,
        (policy_id, risk_id, claim_id, claim_rows.record_date, amount) AS movement,
        claim_rows.record_date IS NOT NULL AS dated
    FROM claim_rows
    JOIN deliveries USING (delivery)
    JOIN delivery_status USING (delivery)
    WHERE status = 'in_use' AND (reading ->> '$.rows') = 'movements' AND amount <> 0
),
shared AS (  -- few are, and only they are compared in full
    SELECT hash(movement) AS key FROM sent GROUP BY key HAVING min(arrival) < max(arrival)
),
sized AS (
    FROM (SELECT *, count(*) AS times FROM sent SEMI JOIN shared ON hash(movement) = key GROUP BY ALL)
    JOIN (SELECT delivery, count(*) AS movements FROM sent GROUP BY delivery) USING (delivery)
)
SELECT
    new.delivery,
    new.file,
    new.movements,
    new.dated,
    earlier.delivery AS earlier,
    earlier.file AS earlier_file,
    earlier.movements AS earlier_movements,
    sum(least(new.times, earlier.times))::BIGINT AS repeated
FROM sized AS new
JOIN sized AS earlier ON new.movement = earlier.movement AND earlier.arrival < new.arrival
GROUP BY ALL
ORDER BY 1, repeated DESC, 5

-- name: validation
SELECT delivery, file, suite, rule, passed, failures, detail
FROM validation_results
JOIN deliveries USING (delivery)
WHERE list_contains($deliveries, delivery)
ORDER BY ALL
