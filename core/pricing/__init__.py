"""From fits to premiums."""
