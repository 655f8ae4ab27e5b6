"""What `premia init` does: judges a user's files, drafts their settings, and tries them."""
