"""A book at a valuation date, as arrays."""
