"""The signals that a model asks for, under any spelling."""
