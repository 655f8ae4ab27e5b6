"""A version as people see it: its view, explanations, differences, exports and report."""
