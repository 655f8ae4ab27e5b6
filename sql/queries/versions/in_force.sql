SELECT * FROM validity WHERE valid_to IS NULL
