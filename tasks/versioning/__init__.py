"""From deliveries to a version, and people's decisions on it."""
