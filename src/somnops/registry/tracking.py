"""One training in MLflow: a parent run, a child run per model, and a registered version."""

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.entities import Metric

from somnops.registry.packaged import log_model
from somnops.registry.store import Registry
from somnops.scoring.card import Card


@dataclass(frozen=True)
class Training:
    """What is recorded of a training.

    Attributes:
        model: The folder of the champion.
        metrics: The content of `metrics.json`.
        folds: Scores by `model` and `fold`.
        params: Each model's parameters, as chosen on all subjects.
        artifacts: Files and folders for the parent run.
    """

    model: Path
    metrics: Mapping[str, Any]
    folds: pd.DataFrame
    params: Mapping[str, Mapping[str, Any]]
    artifacts: Sequence[Path]
    tags: Mapping[str, str]


def register(registry: Registry, training: Training) -> tuple[int, bool]:
    """Make the training's model `champion`, and return its version and whether that is new."""
    card = Card.load(training.model)
    for number, version in registry.versions().items():
        if version.tags.get("content_hash") == card.content_hash:
            registry.set_alias("champion", number)
            return number, False

    tags = {
        "model": card.model,
        "protocol": training.metrics["protocol"],
        "simulated": str(card.simulated),
        "data_hash": card.data_hash,
        "content_hash": card.content_hash,
        **training.tags,
    }
    name = f"{registry.study}{' (simulated)' if card.simulated else ''}"
    mlflow.set_experiment(experiment_id=registry.experiment_id())
    with mlflow.start_run(run_name=name, tags=tags) as run:
        mlflow.log_params(_flatten(card.settings.model_dump(mode="json", exclude_unset=True)))
        _log_scores(registry, run.info.run_id, training.metrics, training, "champion")
        for path in training.artifacts:
            mlflow.log_artifact(str(path))
        for model, scores in training.metrics["models"].items():
            child_tags = tags | {"model": model}
            with mlflow.start_run(run_name=model, nested=True, tags=child_tags) as child:
                mlflow.log_params(dict(training.params[model]))
                _log_scores(registry, child.info.run_id, scores, training, model)
        logged = log_model(training.model)

    if registry.model() is None:
        registry.client.create_registered_model(registry.study)
    # The hash arrives in one step with the version, so a crash cannot lead to a duplicate.
    version = registry.client.create_model_version(
        registry.study,
        logged.model_uri,
        run.info.run_id,
        tags | {key: f"{training.metrics[key]:.4f}" for key in ("accuracy", "macro_f1", "kappa")},
        model_id=logged.model_id,
    )
    registry.set_alias("champion", int(version.version))
    return int(version.version), True


def _log_scores(
    registry: Registry, run_id: str, scores: Mapping[str, Any], training: Training, model: str
) -> None:
    """Log pooled scores, and each fold's as `fold_NAME` with the fold as the step."""
    pooled = _flatten({key: value for key, value in scores.items() if key != "models"})
    values = [(key, value, 0) for key, value in pooled.items()]
    folds = training.folds[training.folds["model"] == model].set_index("fold")
    for fold, row in folds.to_dict("index").items():
        values += [(f"fold_{key}", value, fold) for key, value in row.items()]
    now = round(time.time() * 1e3)
    registry.client.log_batch(
        run_id,
        [
            Metric(key, value, now, step)
            for key, value, step in values
            if type(value) in (int, float) and not pd.isna(value)
        ],
    )


def _flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + re.sub(r"[^\w-]", "_", key)  # MLflow allows few signs; classes have any.
        flat |= _flatten(value, f"{name}.") if value and type(value) is dict else {name: value}
    return flat
