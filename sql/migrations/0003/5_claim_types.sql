ALTER TABLE claim_rows ADD COLUMN claim_type VARCHAR;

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
