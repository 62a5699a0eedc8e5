"""The style of all figures, and those that the report and `predict` share."""
