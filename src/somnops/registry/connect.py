"""Reaching a study's registry from outside the pipeline."""

from pathlib import Path

from somnops.registry.store import Registry
from somnops.workspace.mlflow_store import registry_stamp
from somnops.workspace.params import read_params


def connect(root: Path, study: str) -> Registry:
    """Return the registry of a study that `params.yaml` has."""
    read_params(root).study(study)
    registry_stamp(root)  # Connecting makes a missing database, which would hide that it is new.
    return Registry(root, study)
