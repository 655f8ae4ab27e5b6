"""What the reading commands do. Nothing here imports Prefect or Great Expectations."""
