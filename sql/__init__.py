"""The warehouse: numbered migrations, one query a file, and the Python that runs them."""
