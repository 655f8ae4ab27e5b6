"""The workspace, its DuckDB file and its published files."""
