"""Tests of fit, with p-values from a seeded bootstrap that refits."""
