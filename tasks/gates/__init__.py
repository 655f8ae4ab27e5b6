"""The gates that a version must pass to be published, and its warnings."""
