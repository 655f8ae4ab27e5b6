ALTER TABLE tariff_lines ADD COLUMN std_error DOUBLE;  -- of the log relativity; null if it is fixed
