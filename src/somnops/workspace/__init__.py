"""A workspace on disk: a git and DVC repository of studies."""
