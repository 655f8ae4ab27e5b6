"""Pricing new business from a stored version."""
