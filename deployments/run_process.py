"""The process that `premia serve` starts for each run: Prefect's engine, tied to its parent."""

import runpy
from importlib import import_module

from .. import tasks  # noqa: F401  (switches telemetry off)
from ..flows.runtime.lifeline import end_with_parent
from ..flows.runtime.startup import imports_kept

if __name__ == "__main__":
    end_with_parent()
    with imports_kept():
        import_module("premia.flows.repricing")
    runpy.run_module("prefect.engine", run_name="__main__")
