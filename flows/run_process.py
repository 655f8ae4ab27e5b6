"""The process that `premia serve` starts for each run: Prefect's engine, tied to its parent."""

import runpy
from importlib import import_module

from .. import tasks  # noqa: F401  (switches telemetry off)
from .lifeline import end_with_parent
from .runtime import imports_kept

if __name__ == "__main__":
    end_with_parent()
    with imports_kept():
        import_module(".repricing", __package__)
    runpy.run_module("prefect.engine", run_name="__main__")
