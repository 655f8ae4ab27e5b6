"""The model of a book: its tariff, fits, tests, projection and premiums."""
