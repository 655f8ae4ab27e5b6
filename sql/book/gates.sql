-- What only the gates ask of a book.

-- name: priced_claims
-- One row: the policies' claims, those of them that are not listed, and the mean limited claim.
SELECT
    coalesce(sum(claim_count) FILTER (policy_id IS NOT NULL), 0)::BIGINT AS claims,
    coalesce(sum(claim_count) FILTER (NOT listed), 0)::BIGINT AS unlisted,
    coalesce(
        exact_sum(least(coalesce(amount, bulk_cost, 0), $claim_limit * claim_count))
        / sum(claim_count) FILTER (coalesce(amount, bulk_cost) IS NOT NULL),
        1
    ) AS mean_claim
FROM counted

-- name: unpriced_claims
-- A row per cause and delivery of claims that no policy's history has: how many, the limited cost
-- of those of known size, and the first line. What a later delivery has mended does not count.
WITH invalid AS MATERIALIZED (
    SELECT
        delivery,
        line,
        arrival,
        kind,
        json_extract_string(reading, '$.rows') IS NOT DISTINCT FROM 'movements' AS movements,
        any_value(policy_id) AS policy_id,
        any_value(claim_id) AS claim_id,
        any_value(amount) AS amount,
        bool_or(rule = 'conflicting_claim') AS conflicts
    FROM invalid_rows
    JOIN deliveries USING (delivery)
    SEMI JOIN used USING (delivery)
    WHERE kind = 'claims' OR (kind = 'exposures' AND amount > 0)
    GROUP BY ALL
    HAVING NOT bool_or(
        rule IN ('repeated_claim', 'subtotal')
        OR (  -- a line with neither a date nor an id is a subtotal or a remark
            rule IN ('accident_date_present', 'period_present')
            AND coalesce(invalid_rows.policy_id, invalid_rows.claim_id) IS NULL
        )
    )
),
later_claims AS (
    SELECT arrival, policy_id, claim_id, amount FROM claim_rows JOIN used USING (delivery)
),
mended AS (
    SELECT delivery, line FROM invalid
    SEMI JOIN later_claims AS later
        ON later.claim_id = invalid.claim_id AND later.arrival > invalid.arrival
        AND coalesce(later.policy_id = invalid.policy_id, true)
        AND (NOT movements OR coalesce(later.amount = invalid.amount, true))
    UNION
    SELECT delivery, line FROM invalid
    SEMI JOIN later_claims AS later
        ON later.policy_id = invalid.policy_id AND later.arrival > invalid.arrival
        AND coalesce(later.amount = invalid.amount, true)
    WHERE kind = 'claims' AND invalid.claim_id IS NULL
    UNION
    SELECT delivery, line FROM invalid
    SEMI JOIN (SELECT arrival, policy_id FROM exposure_rows JOIN used USING (delivery)) AS later
        ON later.policy_id = invalid.policy_id AND later.arrival > invalid.arrival
    WHERE kind = 'exposures'
),
invalid_claims AS (  -- a claim's lines add up, or else each is a state of it
    SELECT
        policy_id,
        claim_id,
        max(delivery) AS delivery,
        arg_max(line, (delivery, -line)) AS line,
        bool_or(movements) AS movements,
        if(bool_or(movements OR conflicts), sum(amount), max(amount)) AS amount
    FROM invalid
    ANTI JOIN mended USING (delivery, line)
    GROUP BY policy_id, claim_id, if(claim_id IS NULL, (delivery, line), NULL)
),
standing AS (
    SELECT policy_id, claim_id, greatest(sum(amount), 0) AS amount
    FROM claims
    SEMI JOIN invalid_claims USING (claim_id)
    GROUP BY ALL
),
lost AS (
    SELECT
        'quarantined' AS cause,
        delivery,
        line,
        standing.claim_id IS NULL AS is_whole,
        CASE
            WHEN is_whole THEN invalid_claims.amount
            WHEN movements THEN coalesce(invalid_claims.amount, 0)
            ELSE greatest(invalid_claims.amount - standing.amount, 0)
        END AS cost
    FROM invalid_claims
    LEFT JOIN standing USING (policy_id, claim_id)
    WHERE NOT (is_whole AND coalesce(cost <= 0, false))
    UNION ALL
    SELECT if(state = 'no_cover', 'no_cover', 'no_policy'), delivery, line, true, amount
    FROM claims
    WHERE state <> 'nil' AND NOT linked
        AND last_day >= (SELECT min(first_day) FROM cover_kinds) AND first_day <= $experience_end
        AND NOT in_gap(first_day, last_day, $gaps)
)
SELECT
    cause,
    file,
    min(line) AS line,
    count_if(is_whole)::BIGINT AS claims,
    count_if(cost IS NULL)::BIGINT AS unsized,
    exact_sum(if(cost > $claim_limit, $claim_limit, cost)) AS cost
FROM lost
JOIN used USING (delivery)
GROUP BY cause, delivery, file
ORDER BY cause, delivery

-- name: doubled_claims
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

-- name: repeated_blocks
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

-- name: vanished_claims
-- A row per full extract after the first, with the claims on cover that the one before it had,
-- and no later one has.
WITH vanished AS (
    SELECT generation + 1 AS generation, policy_id, amount
    FROM claim_states
    SEMI JOIN claim_cover USING (claim)
    WHERE is_last AND ends IS NOT NULL AND coalesce(amount > 0, true) AND first_day <= $experience_end
),
extracts AS (
    SELECT generation, arg_min(delivery, arrival) AS delivery
    FROM claim_deliveries
    GROUP BY generation
    QUALIFY generation > min(generation) OVER ()
)
SELECT
    delivery,
    file,
    min(policy_id) AS policy_id,
    count(policy_id) AS claims,
    count(policy_id) - count(amount) AS unsized,
    exact_sum(if(amount > $claim_limit, $claim_limit, amount)) AS cost
FROM extracts
JOIN deliveries USING (delivery)
LEFT JOIN vanished USING (generation)
GROUP BY generation, delivery, file
ORDER BY generation

-- name: unsent_claims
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

-- name: blank_amounts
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

-- name: newest_claims
-- One row: the claims of the newest period that wait for cover, and all of them.
SELECT count(*) FILTER (state = 'no_cover') AS waiting, count(*) AS claims
FROM claims
WHERE state <> 'nil' AND first_day BETWEEN period_start($valuation_date, $months) AND $valuation_date

-- name: movement_spans
-- A row per day on which movements were recorded. Days count from 1970.
SELECT recorded - DATE '1970-01-01' AS first, first AS last, count(*)::DOUBLE AS amount
FROM claim_states
WHERE movements AND NOT is_inferred AND recorded <= $experience_end
GROUP BY recorded
ORDER BY 1

-- name: doubled_cover
-- A row per pair of deliveries that cover one risk for the same days under different identities,
-- with the share of the book's years that count twice. Fleets say so with overlaps = "add".
WITH suspects AS MATERIALIZED (
    SELECT earned.*, arrival, file, reading
    FROM earned
    SEMI JOIN overlapping_cover USING (policy_id)
    JOIN deliveries USING (delivery)
),
doubles AS (
    SELECT
        new.delivery,
        new.file,
        new.line,
        new.policy_id,
        min(old.delivery) AS earlier,
        arg_min(old.file, old.delivery) AS earlier_file,
        least(
            any_value(new.years),
            exact_sum(old.exposure * share_of(
                old.first_day, old.last_day, new.first_day, least(new.last_day, $experience_end)
            ))
        ) AS years
    FROM suspects AS old
    JOIN suspects AS new
        ON new.policy_id = old.policy_id AND new.arrival > old.arrival
        AND new.first_day <= old.last_day AND old.first_day <= new.last_day
        AND coalesce(new.risk_id = old.risk_id, true)
    WHERE json_extract_string(new.reading, '$.overlaps') IS DISTINCT FROM 'add'
    GROUP BY 1, 2, 3, 4
)
SELECT
    delivery,
    file,
    earlier,
    earlier_file,
    min(line) AS line,
    arg_min(policy_id, line) AS policy_id,
    count(*) AS lines,
    exact_sum(years) / (SELECT greatest(years, 1e-9) FROM earned_years) AS share
FROM doubles
GROUP BY ALL
ORDER BY 1, 3

-- name: unsent_cover
-- A row per delivery of cover that a later one sends again but for some lines, which still count.
WITH files AS (
    SELECT delivery, arrival, file, period_end(max(first_day), 3) AS reaches, count(*) AS lines
    FROM exposure_rows
    JOIN used USING (delivery)
    GROUP BY ALL
),
restated AS (
    SELECT old.delivery, new.delivery AS later, count(DISTINCT old.line) AS repeated
    FROM (FROM exposure_rows SEMI JOIN superseded USING (delivery, line)) AS old
    JOIN (FROM exposure_rows SEMI JOIN used USING (delivery)) AS new
        USING (policy_id, first_day, months)
    WHERE old.risk_id IS NOT DISTINCT FROM new.risk_id
    GROUP BY ALL
)
SELECT
    restated.delivery,
    old.file,
    later,
    new.file AS later_file,
    min(line) AS line,
    count(*) AS lines,
    count(DISTINCT policy_id) / (SELECT count(DISTINCT policy_id) FROM cover) AS share
FROM restated
JOIN files AS old ON old.delivery = restated.delivery
JOIN files AS new ON new.delivery = later AND new.arrival > old.arrival
JOIN cover ON cover.delivery = restated.delivery
WHERE 2 * repeated > greatest(old.lines, new.lines) AND new.reaches <= old.reaches
GROUP BY ALL
ORDER BY 1, 3

-- name: blank_counts
-- A row per delivery of cover in which some counts are blank, with the share of the book's years
-- that they are for. In a file that never writes 0, a blank is its way to say so.
SELECT
    delivery,
    file,
    min(line) FILTER (claim_count IS NULL) AS line,
    count(*) - count(claim_count) AS lines,
    exact_sum(if(claim_count IS NULL, years, 0)) / (SELECT years FROM earned_years) AS share
FROM earned
JOIN used USING (delivery)
WHERE years > 0
GROUP BY delivery, file
HAVING lines > 0 AND bool_or(claim_count = 0)
ORDER BY delivery

-- name: has_superseded
-- One row: whether any line comes again in a later arrival.
SELECT EXISTS (FROM superseded)

-- name: unended_files
-- A row per delivery whose file has no last line end: the day of its last valid line, its
-- latest day, and the days between which the middle half of its lines lie.
WITH unended AS (
    SELECT delivery, kind, file
    FROM deliveries
    SEMI JOIN used USING (delivery)
    WHERE json_extract_string(profile, '$.cut_off') = 'true'
),
lines AS (
    SELECT delivery, line, first_day FROM claim_rows SEMI JOIN unended USING (delivery)
    UNION ALL
    SELECT delivery, line, first_day FROM exposure_rows SEMI JOIN unended USING (delivery)
    UNION ALL
    SELECT delivery, line, first_day FROM total_rows SEMI JOIN unended USING (delivery)
)
SELECT
    delivery,
    kind,
    file,
    arg_max(first_day, line) AS last_day,
    max(first_day) AS latest_day,
    quantile_disc(first_day, [0.25, 0.75]) AS middle,
    coalesce(
        kind = 'claims'
        AND max(first_day) >= (SELECT max(first_day) FROM claims)
        AND period_end(max(first_day), 3) + 184 < (SELECT max(first_day) FROM cover_kinds),
        false
    ) AS ends_long_before_cover
FROM unended
JOIN lines USING (delivery)
GROUP BY delivery, kind, file
ORDER BY delivery

-- name: readings
-- A row per delivery used, with how it was read.
WITH examined AS (
    SELECT kind, flatten(list(unread)) AS unread_in_kind
    FROM unread_columns
    JOIN deliveries USING (delivery)
    GROUP BY kind
)
SELECT deliveries.*, status, unread, unread_in_kind
FROM deliveries
JOIN delivery_status USING (delivery)
SEMI JOIN used USING (delivery)
LEFT JOIN unread_columns USING (delivery)
LEFT JOIN examined USING (kind)
ORDER BY delivery

-- name: settled
-- A row per gate and subject that a version has had in force, before the version $before was made.
SELECT DISTINCT gate, unnest(subjects) AS subject
FROM gate_results
JOIN validity USING (version)
WHERE $before::INTEGER IS NULL
    OR event < (SELECT min(event) FROM events WHERE events.subject = 'version' AND number = $before)

-- name: stored_gates
-- A row per gate of the version $version.
SELECT gate, passed, reason, subjects FROM gate_results WHERE version = $version
