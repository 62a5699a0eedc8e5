-- The image makes the database `mlflow`. Prefect needs its own: both have a table `alembic_version`.
CREATE DATABASE prefect;
