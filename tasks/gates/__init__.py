"""The gates that a version must pass to be published, and its warnings.

check.py says how a gate is declared. Importing the files below registers their gates.
"""

from . import changes, completeness, cost, doubles, model, records

__all__ = ["changes", "completeness", "cost", "doubles", "model", "records"]
