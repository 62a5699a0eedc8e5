"""MLflow: tracking, the packaged model and its promotion."""
