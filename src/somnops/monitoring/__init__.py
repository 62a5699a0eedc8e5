"""Drift: whether new recordings are like those that a model was trained on."""
