ALTER TABLE exposure_rows ADD COLUMN report_by VARCHAR;  -- JSON: column of report.by to category

-- A row per version and category of a factor, of the segments or of a column of report.by. The first
-- line is the whole book's. Figures are those of all past cover, and cost is limited and developed.
CREATE TABLE actual_expected (
    version INTEGER NOT NULL,
    line INTEGER NOT NULL,
    factor VARCHAR,  -- null for the whole book
    category VARCHAR NOT NULL,
    exposure DOUBLE NOT NULL,
    claims DOUBLE NOT NULL,
    expected_claims DOUBLE NOT NULL,
    claims_ratio DOUBLE,
    cost DOUBLE,  -- null, as are the next two, where no claim has an amount
    expected_cost DOUBLE,
    cost_ratio DOUBLE,
    earned_premium DOUBLE,  -- of the cover that has a charged_premium
    loss_ratio DOUBLE  -- that cover's cost over its earned premium
);
