ALTER TABLE exposure_rows ADD COLUMN charged_premium DOUBLE;  -- for a year of the row's cover
