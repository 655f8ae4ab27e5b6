"""The process that `premia serve` starts for each run: Prefect's engine, tied to its parent."""

import runpy

from .. import tasks  # noqa: F401  (switches telemetry off)
from .lifeline import end_with_parent

if __name__ == "__main__":
    end_with_parent()
    runpy.run_module("prefect.engine", run_name="__main__")
