"""Where things are in a workspace."""

import re
from pathlib import Path

from somnops.errors import InputError


def _stages() -> tuple[str, ...]:
    """Read the stage table. Parsing the YAML would slow the start of every command."""
    package = Path(__file__).parents[1]
    # A wheel carries the file, and a checkout has it at its top. A copy of the package alone, as
    # in a registered model, has that of the workspace that it runs in, if any.
    for folder in (package / "_template", package.parents[1], Path()):
        if (table := folder / "dvc.yaml").is_file():
            commands = r"-m somnops\.stages (\w+) \$\{key\}"
            return tuple(re.findall(commands, table.read_text(encoding="utf-8")))
    return ()


STAGES = _stages()
"""A study's stages, in the order of `dvc.yaml`."""
REVIEWS = "reviews"
"""The folder of people's decisions, within a study's data."""
_REVIEW_SUFFIXES = (".tsv", ".json", ".jsonl")


def find_root(start: Path | None = None) -> Path:
    """Return the workspace that holds `start`, by default the current folder."""
    start = (start or Path.cwd()).resolve()
    for folder in (start, *start.parents):
        if (folder / "params.yaml").is_file() and (folder / "dvc.yaml").is_file():
            return folder
    raise InputError(f"{start} is not in a workspace. Go to one, or make one: somnops init DIR")


def _is_checkout(root: Path) -> bool:
    """Tell whether a workspace is SomnOps's own source, whose files and history are git's."""
    return (root / "src" / "somnops" / "__init__.py").exists()


def data_folder(root: Path, study: str) -> Path:
    """Return a study's raw data, or say how to get it back."""
    if not (folder := root / "data" / study).exists():
        raise InputError(f"data/{study} is missing. Put it back, or fetch it with: dvc pull")
    return folder


class Build:
    """A study's outputs, as `dvc.yaml` declares them."""

    def __init__(self, root: Path, study: str) -> None:
        self.folder = folder = root / "build" / study
        self.cohort = folder / "cohort.json"
        self.labels = folder / "labels.parquet"
        self.further_labels = folder / "further_labels.parquet"
        self.partial_labels = folder / "partial_labels.parquet"
        self.reviews = folder / "reviews.parquet"
        self.epochs = folder / "epochs"
        self.artifacts = folder / "artifacts"
        self.qc = folder / "qc.csv"
        self.qc_table = folder / "qc.parquet"
        self.contracts = folder / "contracts"
        self.features = folder / "features"
        self.training = folder / "training.json"
        self.model = folder / "model"
        self.folds = folder / "folds"
        self.splits = self.folds / "splits.npz"
        self.search = folder / "search.json"
        self.predictions = folder / "predictions.parquet"
        self.metrics = folder / "metrics.json"
        self.evaluation = folder / "evaluation.json"
        self.label_audit = folder / "label_audit.csv"
        self.reviewers = folder / "reviewers.csv"
        self.curves = folder / "curves.parquet"
        self.plots = folder / "plots"
        self.shap = folder / "shap.parquet"
        self.importance = folder / "importance.parquet"
        self.figures = folder / "figures"
        self.report = folder / "report.html"
        self.registered = folder / "registered.json"
        self.promoted = folder / "promoted.json"
        self.scoring_model = root / "build" / ".aliases" / study
        self.suggestions = folder / "suggestions"
        self.scored = folder / "scored"
        self.scoring = folder / "scoring.json"
        self.monitoring = folder / "monitoring.csv"
        self.monitoring_page = folder / "monitoring.html"
        self.nights = folder / "nights"
        self.analysis = folder / "analysis"

    def fold_model(self, fold: int, model: str) -> Path:
        """The classifier that was tested on an outer fold."""
        return self.folds / f"{model}-{fold}"
