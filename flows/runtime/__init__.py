"""Prefect's plumbing: its server, the steps as tasks, and how a run ends. It imports no flow.

Three things have no public API in Prefect, and are why pyproject.toml caps its minor version:
starting the server without replaying its migrations (server_process.py), waiting for the last
events (startup.py), and running one flow run in the present process (deployments/run_process.py).
"""

from ... import tasks  # noqa: F401  (switches telemetry off before Prefect is imported)
