"""Simulated books, and the paper's tables and figures."""
