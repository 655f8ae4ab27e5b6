"""Proving the history: verifying, reproducing, backups and evidence."""
