-- The risks whose lines of cover bear on each other, and what their reversals take back. A reversal
-- is a line with negative exposure. overlaps.sql goes on from `netted_cover`.

-- name: cover_files
-- A row per delivery of cover, with its setting `overlaps`. Releases 1 and 2 stored a file with its
-- own reversals and overlaps resolved, and later releases store it as it was sent.
SELECT
    delivery,
    used.arrival,
    json_extract_string(reading, '$.overlaps') AS choice,
    json_extract_string(profile, '$.may_overlap') IS NOT DISTINCT FROM 'true' AS may_overlap,
    json_extract_string(profile, '$.as_sent') IS NOT NULL AS as_sent
FROM deliveries
JOIN used USING (delivery)
WHERE used.kind = 'exposures'

-- name: crowded_risks
-- A row per hash of a policy and risk that may have two lines for one day. A year that ends on the
-- day on which the next begins is no overlap.
-- materialized
-- saved
WITH kinds AS MATERIALIZED (
    SELECT delivery, months, min(first_day) AS opening, max(last_day) AS closing
    FROM delivered_starts
    GROUP BY ALL
),
suspects AS (  -- like periods supersede each other, and need no closer look
    SELECT one.delivery
    FROM kinds AS one
    JOIN kinds AS other ON one.opening <= other.closing AND other.opening <= one.closing
    WHERE one.delivery <> other.delivery AND (one.months = 0 OR one.months <> other.months)
    UNION
    SELECT delivery FROM cover_files WHERE may_overlap AND choice IS DISTINCT FROM 'add'
),
neighbours AS (
    SELECT
        hash(policy_id, risk_id) AS risk_hash,
        first_day,
        lag(first_day) OVER same_risk AS earlier_first,
        lag(last_day) OVER same_risk AS earlier_last
    FROM exposure_rows
    SEMI JOIN suspects USING (delivery)
    ANTI JOIN superseded USING (delivery, line)
    WINDOW same_risk AS (PARTITION BY risk_hash ORDER BY first_day)
)
SELECT risk_hash, bool_or(first_day < earlier_last OR first_day = earlier_first) AS has_overlap
FROM neighbours
WHERE first_day <= earlier_last
GROUP BY risk_hash

-- name: tangled_cover
-- A row per line, superseded or not, of the risks that have a reversal, or an overlap that does not
-- add up. Most books have none. $overlaps is tried for the files that were read without a choice.
-- materialized
WITH risks AS (
    SELECT risk_hash FROM crowded_risks
    WHERE has_overlap AND EXISTS (FROM cover_files WHERE coalesce(choice, $overlaps) <> 'add')
    UNION
    SELECT hash(policy_id, risk_id) FROM exposure_rows
    SEMI JOIN (FROM delivered_starts WHERE has_reversals) USING (delivery)
    WHERE exposure < 0
)
SELECT
    (arrival::BIGINT << 40) + line AS place,  -- in the order of arrival
    min(place) OVER (PARTITION BY policy_id, risk_id) AS risk,
    cover_files.* EXCLUDE (may_overlap),
    line,
    first_day,
    last_day,
    months,
    exposure,
    claim_count,
    claim_cost,
    hash(factors, tariff, segment) AS rating,
    coalesce(is_cancelled, false) AS is_cancelled,
    if(superseded.line IS NULL, NULL, 'superseded') AS fate,
    NULL::BIGINT AS stretch
FROM (FROM exposure_rows SEMI JOIN risks ON hash(policy_id, risk_id) = risk_hash)
JOIN cover_files USING (delivery)
LEFT JOIN superseded USING (delivery, line)
WHERE $resolves_cover

-- name: spent_reversals
-- A row per reversal that is for a superseded line of its own identity, and must leave the line
-- that now stands alone. Either that line came later, or it was booked anew beside the reversal.
WITH sent AS MATERIALIZED (
    SELECT
        *,
        sum(hash(last_day, exposure, rating)) OVER (PARTITION BY risk, first_day, months, arrival)
            AS contents,
        row_number() OVER (
            PARTITION BY risk, first_day, months, arrival, last_day, exposure ORDER BY line
        ) AS twin
    FROM (FROM tangled_cover QUALIFY min(exposure) OVER (PARTITION BY risk, first_day, months) < 0)
),
pairs AS (
    SELECT
        reversal.place,
        sign(other.arrival - reversal.arrival) AS came,
        other.line < reversal.line AS is_above,
        other.rating = reversal.rating AS is_alike,
        is_same_exposure(other.exposure, -reversal.exposure) AS is_mirror
    FROM sent AS reversal
    JOIN sent AS other USING (risk, first_day, months)
    WHERE reversal.exposure < 0 AND other.exposure >= 0
),
judged AS (
    SELECT
        place,
        bool_or(came > 0) AND bool_or(came < 0 OR (came = 0 AND is_alike)) AS is_outdated,
        bool_or(came < 0 AND is_mirror) AND bool_or(came = 0)
        AND NOT bool_or(came = 0 AND is_mirror AND is_above AND is_alike) AS is_rebooked
    FROM pairs
    GROUP BY place
)
SELECT place
FROM judged
JOIN sent USING (place)
-- Lines that are sent again, in any order, mean what they meant the first time.
QUALIFY is_outdated OR first_value(is_rebooked) OVER (
    PARTITION BY risk, first_day, months, contents, last_day, exposure, twin ORDER BY arrival
)

-- name: standing_cover
-- A row per line of `tangled_cover` that is neither superseded nor a reversal. Under "latest", a
-- line `is_restated` by a later one of its file with the same start.
-- materialized
SELECT
    *,
    first_day AS sent_from,
    as_sent AND coalesce(choice, $overlaps) IS NOT DISTINCT FROM 'latest' AS restates,
    restates AND place < max(place) OVER same_start AS is_restated,
    max(last_day) OVER same_start AS sent_until
FROM tangled_cover
WHERE exposure >= 0
WINDOW same_start AS (PARTITION BY risk, first_day, months)
QUALIFY fate IS NULL

-- name: netting
-- A row per line of a risk with reversals as they leave it, and per reversal that a line has taken.
-- Each step takes one reversal of every risk, in an order that does not depend on their arrival.
-- materialized
FROM (
    WITH RECURSIVE reversals AS MATERIALIZED (
        SELECT
            *,
            count(*) OVER (PARTITION BY risk) AS steps,
            row_number() OVER (PARTITION BY risk ORDER BY last_day DESC, first_day, exposure, place)
                AS step,
            (risk, rating) IN (SELECT (risk, rating) FROM standing_cover) AS is_rated
        FROM tangled_cover
        ANTI JOIN spent_reversals USING (place)
        WHERE exposure < 0 AND fate IS NULL
    ),
    states AS (
        SELECT
            risk, place, months, rating, is_restated, 0::BIGINT AS step, false AS is_final,
            NULL::BIGINT AS reversal, first_day, last_day, exposure, claim_count, claim_cost
        FROM standing_cover
        SEMI JOIN reversals USING (risk)
        UNION ALL
        SELECT
            risk, place, months, rating, is_restated, step + 1, step + 1 = back.steps,
            if(takes, back.place, NULL),
            if(is_cut AND NOT is_tail, until + 1, first_day),
            if(is_cut AND NOT is_head, back.first_day - 1, last_day),
            CASE
                WHEN NOT takes THEN exposure
                -- By days, since the exposure that was sent is rounded.
                WHEN is_cut THEN exposure - on_those_days
                WHEN exposure < years OR is_same_exposure(exposure, years) THEN 0
                ELSE exposure - years
            END,
            if(takes AND claim_count > 0, greatest(claim_count - coalesce(back.claim_count, 0), 0), claim_count),
            if(takes AND claim_cost <> 0, claim_cost - coalesce(back.claim_cost, 0), claim_cost)
        FROM (
            SELECT
                own.*,
                back,
                least(back.last_day, own.last_day) AS until,
                -back.exposure * share_of(back.first_day, back.last_day, back.first_day, until) AS years,
                own.exposure * share_of(own.first_day, own.last_day, back.first_day, until) AS on_those_days,
                back.first_day = own.first_day AS is_head,
                until = own.last_day AS is_tail,
                is_same_exposure(on_those_days, years) OR abs(years / on_those_days - 1) <= 0.01
                    AS takes_all,
                lies_within(back.first_day, back.last_day, own.first_day, own.last_day)
                AND own.exposure > 0 AND (own.exposure > years OR takes_all) AS fits,
                fits AND 1 = row_number() OVER (
                    PARTITION BY own.risk
                    ORDER BY
                        NOT fits,
                        own.is_restated AND NOT is_head,
                        -- A line with the same start and other factors is what was booked instead.
                        is_head AND back.is_rated AND own.rating <> back.rating,
                        NOT is_same_exposure(own.exposure, years),
                        own.last_day - own.first_day,
                        own.rating <> back.rating,
                        own.place > back.place,
                        abs(own.place - back.place)
                ) AS takes,
                takes AND takes_all AND own.months = 0 AND is_head <> is_tail AS is_cut
            FROM states AS own
            JOIN reversals AS back ON back.risk = own.risk AND back.step = own.step + 1
        )
    )
    FROM states WHERE is_final OR reversal IS NOT NULL
)

-- name: netted_cover
-- A row per line of `tangled_cover` that is not superseded, once the reversals are taken off.
-- materialized
WITH netted AS MATERIALIZED (
    SELECT
        sent.* EXCLUDE (first_day, last_day, exposure, claim_count, claim_cost),
        netting.* EXCLUDE (risk, place, months, rating, is_restated, step, is_final, reversal)
    FROM standing_cover AS sent
    JOIN netting USING (place)
    WHERE is_final
    UNION ALL BY NAME
    FROM standing_cover ANTI JOIN netting USING (place)
),
orphans AS MATERIALIZED (  -- claims that were not reversed happened, and go to the cover booked instead
    SELECT
        emptied.place,
        emptied.claim_count AS claims,
        emptied.claim_cost AS cost,
        arg_min(other.place, (other.is_restated, other.first_day, other.place)) AS heir
    FROM netted AS emptied
    LEFT JOIN netted AS other
        ON other.risk = emptied.risk AND other.exposure > 0
        AND other.first_day <= emptied.last_day AND emptied.first_day <= other.last_day
    WHERE emptied.exposure = 0 AND emptied.claim_count > 0
    GROUP BY ALL
),
heirs AS (
    SELECT heir AS place, max(claims) AS claims, arg_max_null(cost, (claims, orphans.place)) AS cost
    FROM orphans
    GROUP BY heir
),
with_claims AS (
    SELECT netted.* REPLACE (
        -- A line without exposure would drop its claims.
        if(orphans.place IS NOT NULL AND heir IS NULL, 1 / 365.25, exposure) AS exposure,
        if(heir IS NOT NULL, 0, greatest(claim_count, heirs.claims)) AS claim_count,
        CASE
            WHEN heirs.claims > coalesce(claim_count, 0) THEN heirs.cost
            WHEN heir IS NULL THEN claim_cost
        END AS claim_cost
    )
    FROM netted
    LEFT JOIN orphans ON orphans.place = netted.place
    LEFT JOIN heirs ON heirs.place = netted.place
),
explained AS (  -- also a reversal whose line has since been sent again as it now stands
    SELECT reversal AS place FROM netting
    UNION
    FROM spent_reversals
    UNION
    SELECT back.place
    FROM tangled_cover AS back
    JOIN tangled_cover AS old USING (risk)
    WHERE back.exposure < 0 AND old.exposure > 0 AND old.fate = 'superseded'
        AND lies_within(back.first_day, back.last_day, old.first_day, old.last_day)
)
SELECT * EXCLUDE (sent_from, sent_until, restates, is_restated) REPLACE (
    if(restates, last_value(claim_count IGNORE NULLS) OVER same_start, claim_count) AS claim_count,
    if(restates, last_value(claim_cost IGNORE NULLS) OVER same_start, claim_cost) AS claim_cost,
    if(is_restated, 'merged', NULL) AS fate,
    -- It has lost its last days, and was no temporary change within a longer line.
    is_cancelled OR (
        last_day < sent_until
        AND sent_until >= max(if(is_restated, NULL, last_day)) OVER (PARTITION BY risk ORDER BY sent_from)
    ) AS is_cancelled
)
FROM with_claims
WINDOW same_start AS (PARTITION BY risk, sent_from, months ORDER BY place)
UNION ALL BY NAME
SELECT tangled_cover.* REPLACE (if(explained.place IS NULL, 'unmatched_reversal', 'merged') AS fate)
FROM tangled_cover
LEFT JOIN explained USING (place)
WHERE exposure < 0 AND fate IS NULL

-- name: unmatched_reversals
-- A row per delivery with reversals that fit no line, and the years of all its lines, unsigned.
SELECT
    delivery,
    file,
    min(line) AS line,
    count(*) AS lines,
    -exact_sum(years_until(exposure, first_day, last_day, $today)) AS years,
    any_value(sent_years) AS sent_years
FROM amended_cover
JOIN sent_cover USING (delivery)
WHERE fate = 'unmatched_reversal'
GROUP BY ALL
ORDER BY delivery

-- name: unreversed_twins
-- A row per delivery that reverses a part of lines read with "once", while a line that was sent just
-- like them is not reversed at all.
WITH shortened AS (
    SELECT place, sent.line, sent.delivery
    FROM standing_cover AS sent
    JOIN netted_cover AS netted USING (place)
    WHERE sent.choice = 'once'
    QUALIFY netted.exposure > 0 AND netted.exposure < sent.exposure AND bool_or(netted.exposure = sent.exposure)
        OVER (PARTITION BY sent.risk, sent.first_day, sent.last_day, sent.exposure)
)
SELECT back.delivery, file, min(back.line) AS line, count(*) AS lines, any_value(spells) AS spells
FROM shortened
JOIN netting USING (place)
JOIN tangled_cover AS back ON back.place = reversal
JOIN sent_cover ON sent_cover.delivery = back.delivery
GROUP BY ALL
ORDER BY 1

-- name: sent_cover
-- A row per delivery among $judged, with the size of its cover as it was sent.
SELECT
    delivery,
    file,
    count(DISTINCT hash(policy_id, risk_id, first_day)) FILTER (exposure > 0) AS spells,
    exact_sum(abs(years_until(exposure, first_day, last_day, $today))) AS sent_years,
    exact_sum(years_until(exposure, first_day, last_day, $today)) AS net_years,
    sum(claim_count) FILTER (exposure > 0) AS sent_claims,
    exact_sum(if(exposure > 0, claim_cost, 0)) AS sent_cost
FROM exposure_rows
JOIN used USING (delivery)
WHERE list_contains($judged::INTEGER[], delivery)
GROUP BY ALL
