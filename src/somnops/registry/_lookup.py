"""Loading the model that a user names, without MLflow if its files are at hand."""

from pathlib import Path

from somnops.scoring.export import Loaded
from somnops.workspace.models import find_model, load_without_mlflow


def load_named(name: str, alias: str = "production") -> Loaded:
    """Load a study's model, a stager, an exported folder, or an average of those."""
    if not isinstance(found := find_model(name, alias), Path):
        return found
    if loaded := load_without_mlflow(found, name, alias):
        return loaded
    from somnops.registry.connect import connect, load_version  # MLflow takes seconds to import.

    version = (registry := connect(found, name)).resolve(alias)
    return Loaded(name, version, load_version(registry, version))
