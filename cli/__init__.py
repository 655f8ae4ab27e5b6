"""The `premia` command: parses, calls, prints."""
