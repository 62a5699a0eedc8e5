"""The gate, the aliases that it guards, and rollback."""
