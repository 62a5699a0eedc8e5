"""MLflow: tracking, the packaged model, its versions and aliases."""
