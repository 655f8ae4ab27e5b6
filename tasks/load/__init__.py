"""From files, buckets and databases to deliveries in the warehouse."""
