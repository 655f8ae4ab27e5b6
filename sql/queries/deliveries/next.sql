SELECT coalesce(max(delivery), 0) + 1 FROM deliveries
