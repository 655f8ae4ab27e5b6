"""The steps as Prefect tasks, and what they show in its UI."""
