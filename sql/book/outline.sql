-- One row: what kinds of record there are, and how far their claims reach.
-- materialized
WITH lengths AS (
    SELECT
        months,
        min(first_day) AS opening,
        max(last_day) AS closing,
        max(last_day) FILTER (has_claims IS NOT NULL) AS counted_until,
        bool_or(has_tariff) AS has_tariff,
        bool_or(has_factors) AS has_factors
    FROM cover_kinds
    GROUP BY months
),
reach AS (
    SELECT if(months = 0, period_end(last_day, 3), last_day) AS until, linked, months
    FROM claims
    WHERE state <> 'no_cover' AND NOT (months = 12 AND $years_as_spells)
)
SELECT
    EXISTS (FROM lengths) AS has_cover,
    EXISTS (FROM lengths WHERE has_tariff) AS has_tariff,
    EXISTS (FROM lengths WHERE has_factors) AS has_factors,
    EXISTS (
        FROM lengths AS one, lengths AS other
        WHERE one.months < other.months
            AND one.opening <= other.closing AND other.opening <= one.closing
    ) AS mixed_cover,
    EXISTS (FROM lengths WHERE months = 12) OR EXISTS (FROM reach WHERE months = 12) AS yearly,
    EXISTS (FROM totals WHERE months = 12) AS yearly_totals,
    EXISTS (FROM unlisted) AS has_unlisted,
    EXISTS (FROM unlisted WHERE months = 0) AS undated_spells,
    (SELECT max(until) FROM reach WHERE linked) AS linked_until,
    (SELECT max(until) FROM reach) AS listed_until,
    (SELECT max(counted_until) FROM lengths WHERE months > 0) AS counted_until,
    (SELECT max(last_day) FROM totals) AS totals_until,
    (SELECT list(period) FROM used WHERE kind = 'claims' AND period IS NOT NULL) AS claim_periods,
    (
        SELECT list(file ORDER BY delivery) FROM used
        WHERE kind = 'exposures' AND segmented_by IS DISTINCT FROM $segment_by
    ) AS segmented_otherwise
