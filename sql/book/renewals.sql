-- How cover renews: a sample of policies beside their own past.

-- name: sample_step
-- One row: a large book keeps one policy in 2, 4, 8 or more, to leave about $sampled_lines at most.
SELECT (2 ** ceil(log2(greatest(sum(rows_read - rows_filtered) / $sampled_lines, 1))))::INTEGER
FROM deliveries
SEMI JOIN used USING (delivery)
WHERE kind = 'exposures'

-- name: sampled_cover
-- A row per line of cover of one policy in $sample_step, numbered from 0.
-- materialized
-- saved
SELECT
    (row_number() OVER (ORDER BY first_day, delivery, line))::INTEGER - 1 AS place,
    delivery,
    policy_id,
    -- Only a fleet needs its risk ids, and a policy that changes its car is still compared.
    if(count(*) OVER (PARTITION BY policy_id, month_number(first_day)) > 1, risk_id, NULL) AS risk,
    first_day,
    last_day,
    month_number(first_day) AS month,
    months,
    exposure * 365.25 / (last_day - first_day + 1) AS exposure,
    tariff,
    if(segmented_by = $segment_by, segment, NULL) AS segment,
    factors
FROM cover
WHERE hash(policy_id) % $sample_step::UBIGINT = 0

-- name: sampled_renewals
-- A row per sampled line, in order. `before` is the place of its risk's line a year earlier, or
-- else a period earlier, or else -1. A change in mid-term so has no line before it.
-- materialized
-- saved
WITH single AS MATERIALIZED (
    SELECT policy_id, risk, month, any_value(months) AS months, any_value(place) AS place
    FROM sampled_cover
    GROUP BY policy_id, risk, month
    HAVING count(*) = 1
),
pairs AS (
    SELECT now.place, coalesce(year_ago.place, period_ago.place) AS before
    FROM single AS now
    LEFT JOIN single AS year_ago
        ON year_ago.policy_id = now.policy_id AND year_ago.risk IS NOT DISTINCT FROM now.risk
        AND year_ago.month = now.month - 12
    LEFT JOIN single AS period_ago
        ON period_ago.policy_id = now.policy_id AND period_ago.risk IS NOT DISTINCT FROM now.risk
        AND period_ago.month = now.month - nullif(now.months, 0)
)
SELECT
    delivery,
    month,
    months,
    coalesce(before, -1) AS before,
    exposure,
    tariff,
    segment,
    if(len($factor_paths::VARCHAR[]) > 0, json_extract_string(coalesce(factors, '{}'), $factor_paths::VARCHAR[]), []) AS factors
FROM sampled_cover
LEFT JOIN pairs USING (place)
ORDER BY place

-- name: turnover
-- A row per quarter in which sampled policies were due to renew, with those that lapsed and those
-- that joined, and the usual form of their ids. Ids that premia made for rows say nothing.
-- materialized
-- saved
WITH named AS MATERIALIZED (
    FROM sampled_cover
    JOIN (SELECT delivery, file, reading FROM deliveries) USING (delivery)
    WHERE json_extract_string(reading, '$.columns.policy_id') IS DISTINCT FROM ''
),
policies AS MATERIALIZED (
    SELECT
        policy_id,
        min(month) AS joins,
        month_number(max(last_day) + 1) AS lapses,
        arg_min(file, place) AS file,
        regexp_replace(regexp_replace(policy_id, '\pL', 'A', 'g'), '\pN', '0', 'g') AS form
    FROM named
    GROUP BY policy_id
),
due AS (
    SELECT month_number(last_day + 1) // 3 AS quarter, count(DISTINCT policy_id) AS due
    FROM named
    WHERE month_number(last_day + 1) <= (SELECT max(month) FROM named)
    GROUP BY 1
),
lapsed AS (
    SELECT lapses // 3 AS quarter, count(*) AS lapsed, mode(form ORDER BY form) AS old_form
    FROM policies
    WHERE lapses <= (SELECT max(month) FROM named)
    GROUP BY 1
),
joined AS (
    SELECT
        joins // 3 AS quarter,
        count(*) AS joined,
        mode(form ORDER BY form) AS new_form,
        mode(file ORDER BY file) AS file
    FROM policies
    GROUP BY 1
)
SELECT * REPLACE (coalesce(lapsed, 0) AS lapsed, coalesce(joined, 0) AS joined)
FROM due
LEFT JOIN lapsed USING (quarter)
LEFT JOIN joined USING (quarter)
ORDER BY quarter
