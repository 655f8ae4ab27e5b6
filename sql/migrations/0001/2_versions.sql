-- A row per version. Its status is not here: it follows from the events.
CREATE TABLE versions (
    version INTEGER NOT NULL,
    created_at TIMESTAMP NOT NULL,
    valuation_date DATE NOT NULL,
    experience_end DATE NOT NULL,  -- the valuation date less the immature periods
    claims_until DATE NOT NULL,  -- how far the delivered claims reach
    undated_spells BOOLEAN NOT NULL,  -- whether spells state claims that have no date
    fingerprint VARCHAR NOT NULL,  -- of deliveries, settings, valuation date and release
    settings VARCHAR NOT NULL,  -- JSON: [model], [pricing] and [gates]
    seed BIGINT NOT NULL,
    code VARCHAR NOT NULL,  -- JSON: the versions of premia, Python and the libraries
    baseline_version INTEGER,  -- in force when this one was made
    year_ago_version INTEGER,  -- the other anchor of pricing.max_change
    mean_tariff DOUBLE NOT NULL,  -- of the supplied tariff column
    tariff_scale DOUBLE NOT NULL,  -- brings the relativities to a mean of 1
    warnings VARCHAR[] NOT NULL,
    skipped VARCHAR[] NOT NULL
);

-- A row per version and delivery that it used, with what became of the delivery's rows.
CREATE TABLE version_deliveries (
    version INTEGER NOT NULL,
    delivery INTEGER NOT NULL,
    content_hash VARCHAR NOT NULL,
    rows_read BIGINT NOT NULL,
    kept BIGINT NOT NULL,
    filtered BIGINT NOT NULL,
    superseded BIGINT NOT NULL,
    nil BIGINT NOT NULL,
    quarantined BIGINT NOT NULL
);

-- A row per version, segment and fit. The segment 'all' is the whole book.
CREATE TABLE fits (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    fit VARCHAR NOT NULL,
    loglik DOUBLE NOT NULL,
    converged BOOLEAN NOT NULL,
    boundary VARCHAR,
    n_parameters INTEGER NOT NULL,
    used_for_pricing BOOLEAN NOT NULL,
    note VARCHAR
);

-- A row per version, segment, fit and parameter.
CREATE TABLE parameters (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    fit VARCHAR NOT NULL,
    parameter VARCHAR NOT NULL,
    estimate DOUBLE NOT NULL,
    std_error DOUBLE
);

-- A row per version, segment, fit and test.
CREATE TABLE tests (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    fit VARCHAR NOT NULL,
    test VARCHAR NOT NULL,
    statistic DOUBLE,
    p_value DOUBLE,
    note VARCHAR
);

-- A row per version, rating factor and category.
CREATE TABLE tariff_coefficients (
    version INTEGER NOT NULL,
    factor VARCHAR NOT NULL,
    category VARCHAR NOT NULL,
    relativity DOUBLE NOT NULL
);

-- A row per version and priced segment: how its premia follow from the fits.
CREATE TABLE pricing_bases (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    fitted_on VARCHAR NOT NULL,  -- the segment itself, or 'all' where it was too thin
    method VARCHAR NOT NULL,
    streams INTEGER NOT NULL,
    count_fit VARCHAR NOT NULL,
    size_fit VARCHAR,
    mean_claim DOUBLE,
    balance_factor DOUBLE,
    rebalance_factor DOUBLE,  -- gives back what floors and caps took
    evidence VARCHAR NOT NULL  -- why this many streams
);

-- A row per version, segment and period of the portfolio's series.
CREATE TABLE period_counts (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    claim_count BIGINT NOT NULL,
    exposure DOUBLE,
    p_active DOUBLE  -- null where the series was not fitted
);

-- A row per version and gate.
CREATE TABLE gate_results (
    version INTEGER NOT NULL,
    gate VARCHAR NOT NULL,
    passed BOOLEAN NOT NULL,
    reason VARCHAR NOT NULL
);

-- A row per version, segment, years of cover and number of claims.
CREATE TABLE bonus_malus (
    version INTEGER NOT NULL,
    segment VARCHAR NOT NULL,
    years INTEGER NOT NULL,
    claims INTEGER NOT NULL,
    relativity DOUBLE
);

-- A row per version, fit and point of a picture of observed against fitted, for the whole book.
CREATE TABLE fit_points (
    version INTEGER NOT NULL,
    picture VARCHAR NOT NULL,  -- policy_counts, portfolio_counts, size_tail or size_quantiles
    point INTEGER NOT NULL,
    low DOUBLE,  -- a cell's lowest count, an amount, or a probability
    high DOUBLE,  -- a cell's highest count
    observed DOUBLE,
    fitted DOUBLE,
    fitted_one_stream DOUBLE
);

-- A row per version and policy priced. Frequencies and premia are per year of cover.
CREATE TABLE premia (
    version INTEGER NOT NULL,
    policy_id VARCHAR NOT NULL,
    segment VARCHAR NOT NULL,
    exposure DOUBLE NOT NULL,
    claim_count BIGINT NOT NULL,
    rated_exposure DOUBLE NOT NULL,  -- each year of cover times its tariff relativity
    tariff DOUBLE NOT NULL,
    frequency DOUBLE NOT NULL,
    frequency_low DOUBLE NOT NULL,  -- the 95% credible interval
    frequency_high DOUBLE NOT NULL,
    p_active DOUBLE NOT NULL,
    relativity DOUBLE NOT NULL,
    uncapped_relativity DOUBLE NOT NULL,
    pure_premium DOUBLE,
    historical_premium DOUBLE,  -- the pure premium's two parts
    unforeseeable_premium DOUBLE,
    uncapped_premium DOUBLE,
    premium DOUBLE
);
