-- A row per version and line of the file that model.fixed_tariff named, so that a refit needs no file.
CREATE TABLE fixed_lines (
    version INTEGER NOT NULL,
    line INTEGER NOT NULL,  -- in the file
    measure VARCHAR NOT NULL,
    factor VARCHAR NOT NULL,
    category VARCHAR,
    low DOUBLE,
    high DOUBLE,
    second_factor VARCHAR,
    second_category VARCHAR,
    second_low DOUBLE,
    second_high DOUBLE,
    relativity DOUBLE  -- null where the line is left to the fit
);

ALTER TABLE tariff_lines ADD COLUMN fixed_relativity DOUBLE;  -- as the user gave it
ALTER TABLE tariff_lines ADD COLUMN free_relativity DOUBLE;  -- without fixed_tariff and monotone
ALTER TABLE tariff_lines ADD COLUMN std_error DOUBLE;  -- of the log relativity; null if it is fixed

-- A row per version with fixed lines or monotone factors: its tariff against the one without them.
CREATE TABLE restriction_costs (
    version INTEGER NOT NULL,
    moved DOUBLE NOT NULL,  -- the share of the total that goes from some risks to others
    charged_less DOUBLE NOT NULL,  -- the share of exposure that pays over 10% less
    charged_more DOUBLE NOT NULL,
    deviance DOUBLE NOT NULL  -- the rise in the Poisson deviance of the claim counts
);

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
