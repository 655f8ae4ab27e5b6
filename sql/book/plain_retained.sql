-- retained.sql for a book without undated spells, where none is left out.
CREATE OR REPLACE TEMP VIEW retained_claims AS FROM claims;
CREATE OR REPLACE TEMP VIEW retained_unlisted AS FROM unlisted
