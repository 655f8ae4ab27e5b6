"""Reads a book out of the delivered rows. Start with cover.sql and claims.sql."""
