"""Make the buckets for MLflow's artifacts and DVC's remote, unless they are there."""

import boto3

storage = boto3.client("s3")
present = {bucket["Name"] for bucket in storage.list_buckets().get("Buckets", [])}
for name in {"mlflow", "dvc"} - present:
    storage.create_bucket(Bucket=name)
