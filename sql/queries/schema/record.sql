INSERT INTO migrations VALUES ($format, $now)
