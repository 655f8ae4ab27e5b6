"""Storing a version, deciding on it, and handing it to billing."""
