"""From files in an inbox to deliveries in the warehouse."""
