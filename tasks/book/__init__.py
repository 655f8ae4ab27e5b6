"""The stored rows as a book: its scope, its claims, and its cover in shards."""
