"""A stage per epoch, what the stages mean, and sleep statistics."""
