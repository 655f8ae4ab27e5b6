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
