"""Prefect's plumbing: its server, the steps as tasks, and how a run ends."""
