-- A row per version and line of its tariff. A risk's relativity of frequency, or of severity, is
-- the product of that measure's base, whose factor is null, and of the risk's line in each table.
-- A table is that of one factor, or of a factor and a second one.
CREATE TABLE tariff_lines (
    version INTEGER NOT NULL,
    line INTEGER NOT NULL,
    measure VARCHAR NOT NULL,  -- frequency or severity
    factor VARCHAR,
    category VARCHAR,
    low DOUBLE,  -- a band holds the numbers from low to just below high
    high DOUBLE,
    second_factor VARCHAR,
    second_category VARCHAR,
    second_low DOUBLE,
    second_high DOUBLE,
    relativity DOUBLE NOT NULL,
    exposure DOUBLE,  -- the line's experience; for severity, claims and their cost in mean claims
    claims DOUBLE,
    fitted_claims DOUBLE
);

ALTER TABLE premia ADD COLUMN severity_tariff DOUBLE;  -- of the latest cover, like tariff
ALTER TABLE premia ADD COLUMN past_tariff DOUBLE;  -- the mean tariff of its experience

-- The mean severity relativity of the claims that the mean claim was taken from.
ALTER TABLE pricing_bases ADD COLUMN severity_mix DOUBLE;
