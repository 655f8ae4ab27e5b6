"""One version as a zip that an auditor can check without the workspace."""
