"""CSV, Parquet and workbooks, each opened as a table of cells."""
