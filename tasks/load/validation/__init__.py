"""The rules and Great Expectations suites that judge rows and deliveries."""
