"""The process that `premia serve` starts for each run: Prefect's engine, tied to its parent."""

import runpy
from importlib import import_module

from ..flows.runtime.child_process import exit_with_parent
from ..flows.runtime.startup import gc_paused

if __name__ == "__main__":
    exit_with_parent()
    with gc_paused():
        import_module("premia.flows.repricing")  # with it, nearly all that any job needs
    runpy.run_module("prefect.engine", run_name="__main__")
