"""From fits to premiums, and the gates that they must pass."""
