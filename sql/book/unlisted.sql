-- A row per policy and stretch of time in which claim_count states more claims than are listed.
-- Counts and claims may come by spell, month, quarter or year, so those that overlap are compared
-- together. Months are compared by the quarter. `cost` is what claim_cost states beyond the listed
-- amounts, where all of them are known.
-- materialized
WITH stated AS MATERIALIZED (
    SELECT
        policy_id,
        first_day,
        last_day,
        months,
        if(counts_include_nil, claim_count, 0) AS with_nil,
        if(counts_include_nil, 0, claim_count) AS without_nil,
        if(claim_cost < 0, 0, claim_cost) AS cost
    FROM spells_marked
    WHERE claim_count > 0 AND NOT left_out
        AND NOT (counts_include_nil AND coalesce(claim_cost <= 0, false))  -- all closed at nil
),
entries AS (
    SELECT *, NULL AS state FROM stated
    UNION ALL
    SELECT policy_id, first_day, last_day, months, 0, 0, if(state = 'nil', 0, -amount), state
    FROM retained_claims
    SEMI JOIN stated USING (policy_id)
    WHERE linked
),
widened AS (
    SELECT
        *,
        if(months = 1, period_start(first_day, 3), first_day) AS opening,
        if(months = 1, period_end(last_day, 3), last_day) AS closing
    FROM entries
),
marked AS (
    SELECT
        *,
        coalesce(opening > max(closing) OVER (
            PARTITION BY policy_id ORDER BY opening
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        ), true) AS opens_stretch
    FROM widened
),
numbered AS (
    SELECT *, count_if(opens_stretch) OVER (PARTITION BY policy_id ORDER BY opening) AS stretch
    FROM marked
)
SELECT
    policy_id,
    min(first_day) FILTER (state IS NULL) AS first_day,
    max(last_day) FILTER (state IS NULL) AS last_day,
    min(months) FILTER (state IS NULL) AS months,
    (
        greatest(sum(with_nil) - count(*) FILTER (state = 'nil'), 0)
        + sum(without_nil)
        - count(*) FILTER (state = 'kept')
    )::BIGINT AS claim_count,
    if(count(cost) = count(*), greatest(sum(cost::DECIMAL(38, 6))::DOUBLE, 0), NULL) AS cost
FROM numbered
GROUP BY policy_id, stretch
HAVING claim_count > 0
