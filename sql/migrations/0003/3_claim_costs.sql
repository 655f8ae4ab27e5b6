-- The book's own weight in a severity trend that is drawn towards projection.expected_inflation.
ALTER TABLE levels ADD COLUMN severity_credibility DOUBLE;

-- The value for this link of the curve that gives a fitted tail.
ALTER TABLE development_factors ADD COLUMN curve DOUBLE;

-- A row per version and type of claim, over the claims of known cost on policies. Figures are
-- developed to ultimate, limited, and at the prices paid.
CREATE TABLE claim_types (
    version INTEGER NOT NULL,
    claim_type VARCHAR NOT NULL,  -- (other) pools blank and rare types, and (all) stands alone
    claim_share DOUBLE NOT NULL,
    cost_share DOUBLE NOT NULL,
    mean_claim DOUBLE NOT NULL,
    cap DOUBLE NOT NULL,  -- a claim of this type is large above it
    excess_share DOUBLE NOT NULL  -- the part of the type's cost that lies above the cap
);

-- A row per version and accident year of the whole book, where the claims say what has been paid.
-- Amounts are limited and indexed, as in `projection_periods`.
CREATE TABLE accident_years (
    version INTEGER NOT NULL,
    year INTEGER NOT NULL,
    paid DOUBLE NOT NULL,
    incurred DOUBLE NOT NULL,
    paid_ultimate DOUBLE,  -- null without a triangle of payments
    incurred_ultimate DOUBLE NOT NULL
);

-- A row per version and each of its ten largest claims. `delivery` and `line` lead to the claim's
-- latest row in `claim_rows`, which has its ids.
CREATE TABLE largest_claims (
    version INTEGER NOT NULL,
    place INTEGER NOT NULL,
    delivery INTEGER NOT NULL,
    line BIGINT NOT NULL,
    year INTEGER NOT NULL,  -- of the accident
    incurred DOUBLE NOT NULL,  -- as recorded, without the limit or the index
    outstanding DOUBLE,
    weight DOUBLE NOT NULL  -- its share of the cost that the level rests on
);
