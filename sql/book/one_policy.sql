-- Temporary tables hide the stored ones, so every later query sees this policy alone.
CREATE TEMP TABLE exposure_rows AS FROM exposure_rows WHERE policy_id = getvariable('policy');
CREATE TEMP TABLE claim_rows AS FROM claim_rows WHERE policy_id = getvariable('policy')
