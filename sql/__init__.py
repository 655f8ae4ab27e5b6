"""The warehouse: numbered migrations, and each module beside its queries."""
