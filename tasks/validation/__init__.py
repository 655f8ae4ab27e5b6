"""The Great Expectations suites that judge rows and deliveries."""
