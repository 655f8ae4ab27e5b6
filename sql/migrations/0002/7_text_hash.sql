-- With keep_text = "used", of a claim that has neither policy nor amount: the first eight digits of
-- the SHA-256 of its whole text, by which a file that is sent twice is still noticed.
ALTER TABLE claim_rows ADD COLUMN text_hash VARCHAR;
