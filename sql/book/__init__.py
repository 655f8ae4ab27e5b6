"""Reads a book out of the delivered rows: one relation a SQL file."""
