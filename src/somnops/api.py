"""What a notebook needs."""

from pathlib import Path

from somnops.channels.channel import Channel
from somnops.cohort.inspection import read_hypnogram
from somnops.errors import InputError
from somnops.features.transformer import EpochFeatures
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stage_set import StageSet
from somnops.models.classifier import EpochClassifier
from somnops.scoring.scorer import Scorer
from somnops.workspace.paths import find_root

__all__ = [
    "Channel",
    "EpochClassifier",
    "EpochFeatures",
    "Hypnogram",
    "InputError",
    "Scorer",
    "StageSet",
    "load_model",
    "read_hypnogram",
]


def load_model(study: str, alias: str = "production", workspace: str | Path = ".") -> Scorer:
    """Load a study's registered model, to score files, an MNE `Raw` or a stream with."""
    from somnops.registry.connect import load_registered  # MLflow takes seconds to import.

    return load_registered(find_root(Path(workspace)), study, alias)
