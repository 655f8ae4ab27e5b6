-- A row per line of cover, with its tariff relativity and its rated years: those earned, times that
-- relativity and the calendar factor of its days. A blank tariff is the mean one.
WITH span_factors AS (
    SELECT first_day, last_day, months, exact_sum(share * factor) / exact_sum(share) AS factor
    FROM span_periods
    JOIN calendar ON start BETWEEN period_first_day AND period_last_day
    WHERE share > 0
    GROUP BY ALL
),
rated_classes AS (FROM class_codes JOIN class_relativities USING (code))
SELECT
    earned.*,
    coalesce(tariff / $mean_tariff, 1) * coalesce(class_relativity, 1) AS relativity,
    coalesce(class_severity, 1) AS severity_relativity,
    coalesce(factor, 1) AS calendar_factor,
    years * relativity * calendar_factor AS rated_years
FROM earned
LEFT JOIN rated_classes USING (risk_class)
LEFT JOIN span_factors USING (first_day, last_day, months)
