"""Files as insurers send them, read into typed rows."""
