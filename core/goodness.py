"""Tests of fit, with p-values from a parametric bootstrap that refits.

    trial = count_trial(counts, exposure, fit, one_stream_fit, seed)
    results = conclude(trial, replicate(trial, range(99)))

Replicates may be drawn in chunks, in any process, and concatenated.
"""

from .atoms import atoms
from .bootstrap import TestResult, Trial, conclude, replicate
from .count_table import CountTable, count_table
from .count_trial import count_trial
from .size_trial import size_trial

__all__ = [
    "CountTable",
    "TestResult",
    "Trial",
    "atoms",
    "conclude",
    "count_table",
    "count_trial",
    "replicate",
    "size_trial",
]
