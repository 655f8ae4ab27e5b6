"""Reads a book out of the delivered rows: cover.sql, claims.sql, earned.sql, then counted.sql."""
