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
