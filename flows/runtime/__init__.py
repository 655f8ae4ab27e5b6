"""Prefect's plumbing: its server, the steps as tasks, and how a run ends. It imports no flow.

Four things have no public API in Prefect, and are why pyproject.toml caps its minor version:
starting the server without replaying its migrations (server_process.py), waiting for the last
events (startup.py), running one flow run in the present process (deployments/run_process.py), and
its parser of crons (core/settings.py).
"""

from ...tasks.secrets import Blocks  # importing tasks switches telemetry off, before Prefect comes
from .secret_blocks import read_block

Blocks.read = read_block
