SELECT * FROM validity WHERE valid_from <= $moment AND (valid_to IS NULL OR valid_to > $moment)
