-- Threads add doubles in any order, and so to differing sums. Whole numbers add exactly.
-- A pico is 1e-12. The cast to HUGEINT is slow, so the usual small values go round it.
CREATE OR REPLACE TEMP MACRO in_picos(x) AS
coalesce(try_cast(x * 1e12 AS BIGINT)::HUGEINT, (x * 1e12)::HUGEINT);

CREATE OR REPLACE TEMP MACRO sum_of_picos(picos) AS coalesce(sum(picos), 0)::DOUBLE / 1e12;

CREATE OR REPLACE TEMP MACRO exact_sum(x) AS sum_of_picos(in_picos(x));

-- Amounts are added in units of 1e-9 and rounded to 1e-6, so that movements which cancel leave
-- exactly nil, also after an exchange rate.
CREATE OR REPLACE TEMP MACRO in_nanos(x) AS
coalesce(try_cast(x * 1e9 AS BIGINT)::HUGEINT, (x * 1e9)::HUGEINT);

CREATE OR REPLACE TEMP MACRO as_amount(nanos) AS round(nanos::DOUBLE / 1e3) / 1e6 + 0.0;

-- A spell whose claims have no date cannot be cut in two, so it is left out whole if it runs past
-- `spells_end`.
CREATE OR REPLACE TEMP MACRO is_left_out(months, claim_count, last_day, spells_end) AS
coalesce(months = 0 AND claim_count IS NOT NULL AND last_day > spells_end::DATE, false);

-- The share of a span's days that lie from `opening` to `closing`.
CREATE OR REPLACE TEMP MACRO share_of(first_day, last_day, opening, closing) AS
greatest(least(last_day, closing) - greatest(first_day, opening) + 1, 0)
/ (last_day - first_day + 1);

-- The share of a span's days that lie from `opening` to `closing`, and in none of the `gaps`.
CREATE OR REPLACE TEMP MACRO earned_share(first_day, last_day, opening, closing, gaps) AS
CASE
    WHEN len(gaps::VARCHAR[]) = 0 THEN share_of(first_day, last_day, opening, closing)
    ELSE (
        greatest(least(last_day, closing) - greatest(first_day, opening) + 1, 0)
        - list_sum([
            greatest(
                least(last_day, closing, gap[12:]::DATE)
                - greatest(first_day, opening, gap[:10]::DATE) + 1,
                0
            )
            FOR gap IN gaps::VARCHAR[]
        ])
    ) / (last_day - first_day + 1)
END;

CREATE OR REPLACE TEMP MACRO in_gap(first_day, last_day, gaps) AS
earned_share(first_day, last_day, first_day, last_day, gaps) = 0;

CREATE OR REPLACE TEMP MACRO period_start(day, months) AS
make_date(year(day), (month(day) - 1) // months * months + 1, 1);

CREATE OR REPLACE TEMP MACRO period_end(day, months) AS
(period_start(day, months) + to_months(months))::DATE - 1;

CREATE OR REPLACE TEMP MACRO month_number(day) AS (year(day) * 12 + month(day) - 1)::INTEGER;

CREATE OR REPLACE TEMP MACRO day_number(day) AS (day - DATE '1970-01-01')::INTEGER;

-- The length of the periods into which a span is cut: yearly rows stay whole.
CREATE OR REPLACE TEMP MACRO piece_months(months) AS if(months = 12, 12, 3);

-- 'all' names the whole book, so a segment of that name needs another.
CREATE OR REPLACE TEMP MACRO segment_label(segment, segmented_by, segment_by) AS
CASE
    WHEN segment_by IS NULL THEN 'all'
    WHEN segmented_by IS DISTINCT FROM segment_by THEN '(blank)'
    WHEN segment = 'all' THEN 'all (segment)'
    ELSE segment
END;

-- Cover that is still running ends on this day.
CREATE OR REPLACE TEMP MACRO is_running(last_day) AS last_day = DATE '2099-12-31';

CREATE OR REPLACE TEMP MACRO years_until(exposure, first_day, last_day, today) AS
exposure * if(is_running(last_day), share_of(first_day, last_day, first_day, today), 1);

-- Whether a reversal lies within the days from `opening` to `closing`. One without an end takes all.
CREATE OR REPLACE TEMP MACRO lies_within(first_day, last_day, opening, closing) AS
first_day BETWEEN opening AND closing AND (last_day <= closing OR is_running(last_day));

-- Exposures are often sent with two decimals.
CREATE OR REPLACE TEMP MACRO is_same_exposure(one, other) AS
abs(one - other) <= 0.006;

CREATE OR REPLACE TEMP MACRO figures_of(x) AS
{'given': count(x), 'low': min(x), 'high': max(x), 'total': sum(x)};

-- Whether nearly all groups of several lines, with a figure above 0, have it alike on each line.
CREATE OR REPLACE TEMP MACRO mostly_agree(figures) AS
coalesce(
    avg(if(figures['given'] > 1 AND figures['high'] > 0, (figures['low'] = figures['high'])::INTEGER, NULL))
    >= 0.9,
    false
)
