"""What people read: summaries, explanations, exports and the HTML report."""
