"""From fits to premia, and the gates that they must pass."""
