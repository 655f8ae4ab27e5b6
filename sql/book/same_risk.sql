-- What pricing.max_premium_change looks back to: earlier premiums for the same risk.

-- name: latest_risks
-- A row per policy with cover since $recent, and distinct risk at its latest start of cover.
-- materialized
WITH latest AS (
    SELECT
        *,
        exposure * 365 / (last_day - first_day + 1) AS weight,
        if(segmented_by = $segment_by, segment, NULL) AS own_segment
    FROM cover
    WHERE last_day >= $recent
    QUALIFY last_day >= max(first_day) OVER (PARTITION BY policy_id)
)
SELECT
    policy_id,
    risk_id,
    factors,
    own_segment,
    exact_sum(weight) AS years,
    if(bool_and(coalesce(charged_premium > 0, false)), exact_sum(weight * charged_premium), NULL)
        AS charged
FROM latest
GROUP BY policy_id, risk_id, factors, own_segment

-- name: charged_premiums
-- A row per policy whose latest cover all says what it is charged, with the mean for a year.
SELECT policy_id, round(exact_sum(charged) / exact_sum(years), 6) AS premium
FROM latest_risks
GROUP BY policy_id
HAVING count(charged) = count(*)

-- name: changed_risks
-- A row per policy whose risks are not its `earlier_risks`, in its segment or the factors at
-- $factor_paths. Ageing is no change. A factor ages if most of its changes are up to $most_steps
-- steps up. A step is 24 to 25, or to the next label by its numbers, as "18-24" to "25-34".
-- In a fleet, a risk is compared with that of its id, or else with the other side's most alike.
WITH kept AS MATERIALIZED (
    SELECT policy_id, risk_id FROM earlier_risks WHERE risk_id IS NOT NULL
    INTERSECT
    SELECT policy_id, risk_id FROM latest_risks
),
pairs AS MATERIALIZED (
    SELECT row_number() OVER () AS pair, policy_id, before, now
    FROM (
        SELECT DISTINCT policy_id, kept.risk_id, factors, own_segment
        FROM earlier_risks LEFT JOIN kept USING (policy_id, risk_id)
    ) AS before
    JOIN (
        SELECT DISTINCT policy_id, kept.risk_id, factors, own_segment
        FROM latest_risks LEFT JOIN kept USING (policy_id, risk_id)
    ) AS now USING (policy_id)
    WHERE coalesce(before.risk_id = now.risk_id, true)
),
cells AS MATERIALIZED (
    SELECT
        pair,
        unnest($factor_paths::VARCHAR[]) AS factor,
        unnest(json_extract_string(before.factors, $factor_paths::VARCHAR[])) AS old,
        unnest(json_extract_string(now.factors, $factor_paths::VARCHAR[])) AS new
    FROM pairs
    WHERE before.factors <> now.factors
),
ranks AS (
    SELECT factor, value, dense_rank() OVER (PARTITION BY factor ORDER BY numbers) AS rank
    FROM (
        SELECT *, regexp_extract_all(value, '\d+(?:\.\d+)?')::DOUBLE[] AS numbers
        FROM (SELECT factor, old AS value FROM cells UNION SELECT factor, new FROM cells)
    )
    WHERE len(numbers) > 0
),
changes AS MATERIALIZED (
    SELECT
        pair,
        cells.factor,
        try_cast(new AS DOUBLE) - try_cast(old AS DOUBLE) AS rise,
        coalesce(ceil(coalesce(rise, b.rank - a.rank)) BETWEEN 1 AND $most_steps, false) AS is_step
    FROM cells
    LEFT JOIN ranks AS a ON a.factor = cells.factor AND a.value = old
    LEFT JOIN ranks AS b ON b.factor = cells.factor AND b.value = new
    WHERE coalesce(rise <> 0, old <> new)
),
distances AS (
    SELECT pair, count_if(NOT is_step) AS leaps, count(*) AS moves FROM changes GROUP BY pair
),
candidates AS MATERIALIZED (
    SELECT
        *,
        coalesce(before.own_segment <> now.own_segment, false) AS has_moved,
        (before.risk_id IS DISTINCT FROM now.risk_id, has_moved, coalesce(leaps, 0), coalesce(moves, 0))
            AS distance
    FROM pairs
    LEFT JOIN distances USING (pair)
),
compared AS MATERIALIZED (
    SELECT pair, policy_id, has_moved
    FROM candidates
    QUALIFY row_number() OVER (PARTITION BY before ORDER BY distance, now) = 1
        OR row_number() OVER (PARTITION BY now ORDER BY distance, before) = 1
)
SELECT policy_id
FROM compared
JOIN changes USING (pair)
QUALIFY NOT is_step OR avg(is_step::INTEGER) OVER (PARTITION BY factor) < 2 / 3
UNION
SELECT policy_id FROM compared WHERE has_moved

-- name: same_risk_premiums
-- A row per policy to which $version gave a premium for the risk that it has today. A version that
-- is under a year old passes on the `oldest` premium that it looked back to.
SELECT policy_id, premium, if($is_year_old, premium, coalesce(year_ago_premium, premium)) AS oldest
FROM followed_premia
ANTI JOIN changed_risks USING (policy_id)
WHERE version = $version AND isfinite(premium)
