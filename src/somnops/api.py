"""What a notebook needs."""

from pathlib import Path

from somnops.errors import InputError
from somnops.features.transformer import EpochFeatures
from somnops.models.classifier import EpochClassifier
from somnops.scoring.scorer import Scorer
from somnops.workspace.paths import find_root

__all__ = ["EpochClassifier", "EpochFeatures", "InputError", "Scorer", "load_model"]


def load_model(study: str, alias: str = "production", workspace: str | Path = ".") -> Scorer:
    """Load a study's registered model, to score files, an MNE `Raw` or a stream with."""
    from somnops.registry.connect import load_registered  # MLflow takes seconds to import.

    return load_registered(find_root(Path(workspace)), study, alias)
