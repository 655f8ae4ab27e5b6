ALTER TABLE exposure_rows ADD COLUMN previous_policy_id VARCHAR;  -- the policy's id before a renewal
