-- The premiums that pricing.max_premium_change kept this one near; null where it looked back to none.
ALTER TABLE premia ADD COLUMN year_ago_premium DOUBLE;
ALTER TABLE premia ADD COLUMN previous_premium DOUBLE;

CREATE OR REPLACE VIEW current_premia AS
SELECT * FROM premia WHERE version = (SELECT version FROM validity WHERE valid_to IS NULL);

-- Gives back what pricing.max_premium_change took. Only the policies that it bounds pay it.
ALTER TABLE pricing_bases ADD COLUMN renewal_factor DOUBLE;

-- The factors that were advanced to the renewal priced; null if none was.
ALTER TABLE versions ADD COLUMN ageing VARCHAR[];

-- What a year of cover counts for in the bonus-malus, times its `tariff_lines` of the measure
-- at_fault; null where all claims and cover count.
ALTER TABLE versions ADD COLUMN at_fault_share DOUBLE;
