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
    row_number() OVER (PARTITION BY policy_id ORDER BY min(risk_id), factors, own_segment) AS place,
    factors,
    own_segment,
    exact_sum(weight) AS years,
    if(bool_and(coalesce(charged_premium > 0, false)), exact_sum(weight * charged_premium), NULL)
        AS charged
FROM latest
GROUP BY policy_id, factors, own_segment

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
WITH pairs AS MATERIALIZED (
    SELECT policy_id, earlier_risks AS before, latest_risks AS now
    FROM earlier_risks
    FULL JOIN latest_risks USING (policy_id, place)
    WHERE before IS DISTINCT FROM now
),
cells AS MATERIALIZED (
    SELECT
        policy_id,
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
changes AS (
    SELECT
        policy_id,
        cells.factor,
        try_cast(new AS DOUBLE) - try_cast(old AS DOUBLE) AS rise,
        coalesce(ceil(coalesce(rise, b.rank - a.rank)) BETWEEN 1 AND $most_steps, false) AS is_step
    FROM cells
    LEFT JOIN ranks AS a ON a.factor = cells.factor AND a.value = old
    LEFT JOIN ranks AS b ON b.factor = cells.factor AND b.value = new
    WHERE coalesce(rise <> 0, old <> new)
)
SELECT policy_id
FROM changes
QUALIFY NOT is_step OR avg(is_step::INTEGER) OVER (PARTITION BY factor) < 2 / 3
UNION
SELECT policy_id
FROM pairs
WHERE before.own_segment <> now.own_segment
    OR (len($factor_paths::VARCHAR[]) > 0 AND (before.place IS NULL OR now.place IS NULL))

-- name: same_risk_premiums
-- A row per policy to which $version gave a premium for the risk that it has today. A version that
-- is under a year old passes on the `oldest` premium that it looked back to.
SELECT policy_id, premium, if($is_year_old, premium, coalesce(year_ago_premium, premium)) AS oldest
FROM followed_premia
ANTI JOIN changed_risks USING (policy_id)
WHERE version = $version AND isfinite(premium)
