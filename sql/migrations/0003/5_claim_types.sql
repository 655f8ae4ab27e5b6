ALTER TABLE claim_rows ADD COLUMN claim_type VARCHAR;
