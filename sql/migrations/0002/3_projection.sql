ALTER TABLE versions ADD COLUMN applies_from DATE;  -- the start of the twelve months priced
ALTER TABLE versions ADD COLUMN known_until DATE;  -- rows recorded later were left out
ALTER TABLE versions ADD COLUMN earlier_extracts INTEGER[];  -- replaced, but read as history
ALTER TABLE versions ADD COLUMN notes VARCHAR[];

-- A row per version and period: what a year of cover there counts for in a policy's history.
CREATE TABLE calendar_factors (
    version INTEGER NOT NULL,
    period VARCHAR NOT NULL,
    factor DOUBLE NOT NULL
);

-- A row per version and projected segment. The two factors lead from the past averages to the
-- twelve months priced; `low` and `high` are a 90% interval of their product.
CREATE TABLE levels (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    past_frequency DOUBLE NOT NULL,
    past_severity DOUBLE,
    frequency_factor DOUBLE NOT NULL,
    severity_factor DOUBLE NOT NULL,
    low DOUBLE NOT NULL,
    high DOUBLE NOT NULL,
    lasting_factor DOUBLE  -- in place of that product, if an outbreak in the newest period lasts
);

-- A row per version, projected segment and step. The factors multiply to those in `levels`.
CREATE TABLE level_steps (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    place INTEGER NOT NULL,
    step VARCHAR NOT NULL,
    factor DOUBLE NOT NULL
);

-- A row per version, projected segment and accident period, past or priced.
CREATE TABLE projection_periods (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    is_future BOOLEAN NOT NULL,
    exposure DOUBLE,
    reported_count DOUBLE,
    ultimate_count DOUBLE NOT NULL,
    reported_cost DOUBLE,
    ultimate_cost DOUBLE,
    p_active DOUBLE,
    frequency DOUBLE,
    severity DOUBLE,
    left_out VARCHAR,  -- why the trend was fitted without it
    count_share DOUBLE,  -- of its ultimate count that should be known
    expected_count DOUBLE,  -- what the other periods predict for reported_count
    expected_error DOUBLE
);

-- A row per version, projected segment, measure (count or cost), accident period and age that a
-- valuation showed. Values are cumulative, and the age of a period at its own end is 1.
CREATE TABLE triangle_cells (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    measure VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    age INTEGER NOT NULL,
    value DOUBLE NOT NULL
);

-- A row per version, projected segment, measure and age: the factor from it to the next age.
CREATE TABLE development_factors (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    measure VARCHAR NOT NULL,
    age INTEGER NOT NULL,
    factor DOUBLE NOT NULL
);

CREATE VIEW projection_history AS
SELECT
    version,
    segment,
    period,
    is_future,
    exposure,
    reported_count,
    ultimate_count,
    reported_cost,
    ultimate_cost,
    p_active,
    frequency,
    severity
FROM projection_periods
ORDER BY version, segment, period, is_future;

CREATE VIEW level_history AS
SELECT version, segment, step, factor FROM level_steps ORDER BY version, segment, place;
