"""What a notebook needs."""

from pathlib import Path

from somnops.registry.packaged import load_scorer
from somnops.scoring.scorer import Scorer
from somnops.workspace.connect import connect
from somnops.workspace.paths import find_root


def load_model(study: str, alias: str = "production", workspace: str | Path = ".") -> Scorer:
    """Load a study's registered model, to score files or a stream with."""
    registry = connect(find_root(Path(workspace)), study)
    return load_scorer(registry.uri(registry.resolve(alias)))
