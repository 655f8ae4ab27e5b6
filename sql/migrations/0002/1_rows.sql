-- No column here has a default: rows that were sealed without it must stay empty in it.

ALTER TABLE deliveries ADD COLUMN record_date DATE;  -- only as given by --record-date

-- A claim is known by its policy, risk and claim id. Its amount is incurred, or a movement of that
-- where the delivery's reading has "rows": "movements".
ALTER TABLE claim_rows ADD COLUMN risk_id VARCHAR;
ALTER TABLE claim_rows ADD COLUMN report_date DATE;
ALTER TABLE claim_rows ADD COLUMN record_date DATE;
ALTER TABLE claim_rows ADD COLUMN paid DOUBLE;
ALTER TABLE claim_rows ADD COLUMN outstanding DOUBLE;

ALTER TABLE exposure_rows ADD COLUMN claim_cost DOUBLE;  -- of the row's claim_count claims

-- The line's amount or claim_cost, where readable. It stands beside each rule that the line broke.
ALTER TABLE invalid_rows ADD COLUMN amount DOUBLE;
-- Its ids, where readable, by which a later row that mends it can be found.
ALTER TABLE invalid_rows ADD COLUMN policy_id VARCHAR;
ALTER TABLE invalid_rows ADD COLUMN claim_id VARCHAR;
