"""From samples to epochs."""
