"""Which recordings a study has, whose they are, and their labels."""
