-- A view remembers the columns that its * stood for, and DuckDB 1.4 refuses it once they differ.
-- So this file comes after every ALTER TABLE.
CREATE OR REPLACE VIEW current_premia AS
SELECT * FROM premia WHERE version = (SELECT version FROM validity WHERE valid_to IS NULL);
