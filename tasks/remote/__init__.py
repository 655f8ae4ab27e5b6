"""Databases and buckets: what is fetched from them, and what is handed to them."""
