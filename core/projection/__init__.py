"""From the claims reported so far to the level of the twelve months priced."""
