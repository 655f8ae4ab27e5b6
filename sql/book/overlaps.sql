-- Lines of one policy and risk that cover the same days, in one delivery or in several: the setting
-- `overlaps`. A stretch is a run of such lines.

-- name: stretch_lines
-- A row per line of a stretch that does not add up. The stretch's newest delivery with a choice
-- decides. Exposures of 0.4 and 0.6 in one year follow each other, and each is a `part`.
-- materialized
WITH marked AS (
    SELECT
        *,
        coalesce(first_day >= max(last_day) OVER above AND first_day > max(first_day) OVER above, true)
            AS opens
    FROM netted_cover
    WHERE fate IS NULL AND exposure > 0
    WINDOW above AS (
        PARTITION BY risk ORDER BY first_day, place ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
),
numbered AS (
    SELECT * EXCLUDE (opens) REPLACE (
        last_value(if(opens, place, NULL) IGNORE NULLS) OVER (PARTITION BY risk ORDER BY first_day, place)
            AS stretch
    )
    FROM marked
),
chosen AS (
    SELECT
        *,
        arg_max(choice, delivery) OVER whole AS stated,
        coalesce(stated, $overlaps) AS rule
    FROM numbered
    WINDOW whole AS (PARTITION BY stretch)
    QUALIFY rule <> 'add' AND count(*) OVER whole > 1
        AND (as_sent OR min(delivery) OVER whole < max(delivery) OVER whole)
),
parted AS (
    SELECT stretch, first_day, last_day
    FROM (SELECT DISTINCT stretch, first_day, last_day, exposure FROM chosen WHERE rule = 'once')
    GROUP BY ALL
    HAVING count(*) > 1 AND exact_sum(exposure) <= 1.02 * (last_day - first_day + 1) / 365 + 0.005
)
SELECT chosen.*, if(parted.stretch IS NULL, 0, exposure) AS part
FROM chosen
LEFT JOIN parted USING (stretch, first_day, last_day)

-- name: distinct_spells
-- A row per stretch, span and part, as the line that stands for it. Whether lines repeat their claims
-- or each have their own is judged from all the book's stretches.
-- materialized
WITH alike AS MATERIALIZED (
    SELECT
        arg_min(place, if(rule = 'once', (-exposure, place), (0, -place))) AS place,
        count(claim_count) AS counted,
        bool_and(coalesce(claim_count = 1, false)) AS are_claims,
        figures_of(claim_count) AS counts,
        figures_of(claim_cost::DECIMAL(38, 6)) AS costs
    FROM stretch_lines
    GROUP BY stretch, first_day, last_day, part
),
of_spans AS (
    SELECT
        mostly_agree(counts) AND NOT bool_and(are_claims OR counted < 2) AS repeats_count,
        repeats_count AND mostly_agree(costs) AS repeats_cost
    FROM alike
),
spells AS MATERIALIZED (
    SELECT stretch_lines.* REPLACE (
        if(repeats_count, counts.high, counts.total) AS claim_count,
        if(repeats_cost, costs.high, costs.total) AS claim_cost
    )
    FROM stretch_lines
    JOIN alike USING (place)
    CROSS JOIN of_spans
),
wholes AS MATERIALIZED (
    SELECT
        stretch,
        arg_min(place, (first_day, first_day - last_day)) AS first_place,
        figures_of(claim_count) AS counts,
        figures_of(claim_cost) AS costs
    FROM spells
    WHERE part = 0
    GROUP BY stretch
),
of_stretches AS (
    SELECT mostly_agree(counts) AS repeats_count, mostly_agree(costs) AS repeats_cost FROM wholes
)
-- Where each line states the claims of its whole stretch, the first alone keeps them.
SELECT
    spells.* REPLACE (
        if(repeats_count AND part = 0, counts.high * (place = first_place)::INTEGER, claim_count)
            AS claim_count,
        if(
            repeats_count AND part = 0,
            if(place = first_place, if(repeats_cost, costs.high, costs.total), 0 * costs.high),
            claim_cost
        ) AS claim_cost
    ),
    -- A cancelled line also ends those that it took over from, which would else take up again.
    least(last_day, min(if(is_cancelled AND rule = 'latest', last_day, NULL)) OVER (
        PARTITION BY spells.stretch ORDER BY first_day DESC
    )) AS until
FROM spells
LEFT JOIN wholes USING (stretch)
CROSS JOIN of_stretches

-- name: own_days
-- A row per line and run of days that count for it. A day counts for the first line that covers it
-- under "once", and for the one that starts last under "latest".
-- A file that release 2 resolved is also taken alone (`in_file`), to see which days its lines lost then.
-- materialized
WITH rivals AS MATERIALIZED (
    SELECT false AS in_file, stretch AS contest, place, rule, first_day, last_day, until
    FROM distinct_spells
    WHERE part = 0
    UNION ALL
    SELECT
        true, min(place) OVER (PARTITION BY risk, delivery), place, choice, first_day, last_day, last_day
    FROM tangled_cover
    WHERE NOT as_sent AND choice <> 'add' AND exposure > 0
),
pieces AS (
    SELECT *, lead(opening) OVER (PARTITION BY in_file, contest ORDER BY opening) - 1 AS closing
    FROM (SELECT DISTINCT in_file, contest, unnest([first_day, until + 1]) AS opening FROM rivals)
),
won AS (
    SELECT
        in_file,
        opening,
        closing,
        arg_min(
            place,
            (if(rule = 'once', 1, -1) * day_number(first_day), if(rule = 'once', -1, 1) * day_number(last_day), place)
        ) AS place
    FROM pieces
    JOIN rivals USING (in_file, contest)
    WHERE opening BETWEEN first_day AND until
    GROUP BY in_file, contest, opening, closing
),
numbered AS (  -- the days that a line has not won so far are the same throughout a run
    SELECT
        *,
        day_number(closing) - sum(closing - opening + 1) OVER (PARTITION BY in_file, place ORDER BY opening)
            AS run
    FROM won
)
SELECT in_file, place, min(opening) AS opening, max(closing) AS closing, sum(closing - opening + 1) AS days
FROM numbered
GROUP BY in_file, place, run

-- name: amended_cover
-- A row per line of `tangled_cover` that is not superseded, as it counts, or with the `fate` by which
-- it does not. A line that a temporary change interrupts has a row for each run of its days. A period
-- keeps its days, and so does a line with claims, which may have fallen on any of them.
-- materialized
-- amends tangled_cover
-- saved
WITH tallies AS (
    SELECT
        place,
        sum(days) FILTER (NOT in_file) AS days,
        any_value(last_day - first_day + 1) - sum(own_days.days) FILTER (in_file) AS lost_before
    FROM own_days
    JOIN tangled_cover USING (place)
    GROUP BY place
),
with_heirs AS (  -- the claims of a line that adds no days go to the one before it
    SELECT
        *,
        last_value(if(days IS NULL, NULL, place) IGNORE NULLS) OVER (
            PARTITION BY stretch ORDER BY first_day, days DESC NULLS LAST, place
        ) AS heir
    FROM distinct_spells
    LEFT JOIN tallies USING (place)
    WHERE part = 0
),
winners AS (
    SELECT
        * REPLACE (
            sum(claim_count) OVER same_heir AS claim_count, sum(claim_cost) OVER same_heir AS claim_cost
        ),
        greatest(last_day - first_day + 1 - coalesce(lost_before, 0), days) AS days_before
    FROM with_heirs
    WINDOW same_heir AS (PARTITION BY heir)
    QUALIFY days IS NOT NULL
),
resolved AS MATERIALIZED (
    SELECT
        winners.place,
        stretch,
        coalesce(opening, first_day) AS first_day,
        coalesce(closing, if(months > 0, last_day, until)) AS last_day,
        exposure * (coalesce(runs.days, winners.days) / days_before) AS exposure,
        claim_count,
        claim_cost
    FROM winners
    LEFT JOIN (FROM own_days WHERE NOT in_file) AS runs
        ON runs.place = if(months > 0 OR claim_count > 0, NULL, winners.place)
    UNION ALL
    SELECT place, stretch, first_day, last_day, exposure, claim_count, claim_cost
    FROM distinct_spells
    WHERE part > 0
)
SELECT
    delivery,
    line,
    stretch_lines.stretch,
    if(stretch_lines.place IS NOT NULL AND resolved.place IS NULL, 'merged', netted.fate) AS fate,
    coalesce(resolved.first_day, netted.first_day) AS first_day,
    coalesce(resolved.last_day, netted.last_day) AS last_day,
    coalesce(resolved.exposure, netted.exposure) AS exposure,
    if(resolved.place IS NULL, netted.claim_count, resolved.claim_count::BIGINT) AS claim_count,
    if(resolved.place IS NULL, netted.claim_cost, resolved.claim_cost::DOUBLE) AS claim_cost
FROM netted_cover AS netted
LEFT JOIN (SELECT place, stretch FROM stretch_lines) AS stretch_lines ON stretch_lines.place = netted.place
LEFT JOIN resolved ON resolved.place = netted.place

-- name: undecided_overlaps
-- A row per delivery among $judged with what $overlaps takes away from the stretches that it is the
-- newest in, and for which no choice was made. Beside it are two lines that share days.
WITH undecided AS MATERIALIZED (
    SELECT *, arg_max(delivery, place) OVER (PARTITION BY stretch) AS newest
    FROM stretch_lines
    WHERE stated IS NULL
),
signed AS (
    SELECT stretch, newest, 1 AS sign, first_day, last_day, exposure, claim_count, claim_cost FROM undecided
    UNION ALL
    SELECT stretch, NULL, -1, first_day, last_day, exposure, claim_count, claim_cost
    FROM amended_cover
    SEMI JOIN undecided USING (stretch)
    WHERE fate IS NULL
),
losses AS MATERIALIZED (
    SELECT
        stretch,
        max(newest) AS delivery,
        exact_sum(sign * years_until(exposure, first_day, last_day, $today)) AS years,
        sum(sign * claim_count) AS claims,
        exact_sum(sign * claim_cost) AS cost
    FROM signed
    GROUP BY stretch
),
totals_lost AS (
    SELECT
        delivery,
        arg_max(stretch, (years > 1e-9, -stretch)) AS stretch,
        exact_sum(years) AS years,
        sum(claims) AS claims,
        exact_sum(cost) AS cost
    FROM losses
    GROUP BY delivery
)
SELECT
    lost.delivery,
    sent_cover.file,
    own.line,
    if(other.delivery = own.delivery, NULL, used.file) AS other_file,
    other.line AS other_line,
    least(years / greatest(net_years, 1e-9), 1) AS share,
    greatest(claims / greatest(sent_claims, 1), cost / greatest(sent_cost, 1)) AS share_of_claims
FROM totals_lost AS lost
JOIN sent_cover USING (delivery)
JOIN undecided AS own ON own.stretch = lost.stretch AND own.delivery = lost.delivery
JOIN undecided AS other
    ON other.stretch = own.stretch AND other.place < own.place
    AND other.first_day <= own.last_day AND own.first_day <= other.last_day
JOIN used ON used.delivery = other.delivery
QUALIFY 1 = row_number() OVER (PARTITION BY lost.delivery ORDER BY own.place, other.place)
ORDER BY lost.delivery

-- name: cover_size
-- One row: the years of all cover, of which running cover counts until $today, and its claims.
SELECT
    exact_sum(years_until(exposure, first_day, last_day, $today)) AS years,
    sum(claim_count)::BIGINT AS claims
FROM cover
