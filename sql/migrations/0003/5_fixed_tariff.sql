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

-- A row per version with fixed lines or monotone factors: its tariff against the one without them.
CREATE TABLE restriction_costs (
    version INTEGER NOT NULL,
    moved DOUBLE NOT NULL,  -- the share of the total that goes from some risks to others
    charged_less DOUBLE NOT NULL,  -- the share of exposure that pays over 10% less
    charged_more DOUBLE NOT NULL,
    deviance DOUBLE NOT NULL  -- the rise in the Poisson deviance of the claim counts
);
