"""The jobs, as Prefect flows."""
