"""Deliveries, versions and decisions, and the seals and events that prove them."""
