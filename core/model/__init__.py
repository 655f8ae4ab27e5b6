"""The two-stream model: its laws, and the exact posteriors given parameters."""
