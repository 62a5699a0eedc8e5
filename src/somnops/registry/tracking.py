"""The runs in MLflow.

A training has a parent run, a child run per model, and a registered version. The arrivals have one
run per workspace, with a step per recording, and so has the analysis.
"""

import hashlib
import json
import re
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, RunTag

from somnops.errors import InputError
from somnops.files import read_json
from somnops.monitoring.arrivals import MEASURES, Arrival
from somnops.registry._retire import _repository
from somnops.registry.descriptions import NOTE, describe_training, write_descriptions
from somnops.registry.packaged import log_model
from somnops.registry.store import SCORES, Registry
from somnops.report.wording import score_line
from somnops.scoring.card import Card

_ON_VERSIONS = ("model", "simulated", "data_hash", "content_hash", "reviewed_epochs")
_ON_CHILDREN = ("protocol", "leaky", "simulated")
_ABOUT = {
    "monitoring": "New recordings as they were scored, a step each. See `monitoring.html` in the "
    "artifacts.",
    "analysis": "The study's results as of the last run. See `report.html` in the artifacts.",
}


@dataclass(frozen=True)
class Training:
    """What is recorded of a training.

    Attributes:
        model: The folder of the champion.
        metrics: The content of `evaluation.json`.
        folds: Scores by `model` and `fold`.
        curves: The nets' losses by `model`, `fold` and `step`.
        artifacts: Files and folders for the parent run.
    """

    model: Path
    metrics: Mapping[str, Any]
    folds: pd.DataFrame
    curves: pd.DataFrame
    artifacts: Sequence[Path]
    tags: Mapping[str, str]


def register(registry: Registry, training: Training) -> tuple[int, bool]:
    """Make the training's model `champion`, and return its version and whether that is new."""
    card = Card.load(training.model)
    settle_runs(registry)
    _adopt(registry, card)
    if retired := sorted(_holding(registry, card).keys() - registry.in_service()):
        raise InputError(
            f"This model is version {retired[0]}, which was retired when one of its subjects was "
            f"forgotten. Forget them here too: somnops forget {registry.study} SUBJECT. If they "
            "have consented again, delete that version in MLflow."
        )
    is_new = not _holding(registry, card)
    if is_new:
        # The run ends after its version is made, so an unfinished run marks every interruption.
        with _logged_run(registry, card, training) as run_id:
            _create_version(registry, card, training, run_id)
    number, run_id = min(_holding(registry, card).items())
    registry.set_alias("champion", number)
    if is_new:
        registry.client.update_run(run_id, name=_run_name(f"version {number}", card, training))
    # A version that was found again keeps the figures that it was registered with.
    is_described = bool(registry.versions()[number].description)
    summary = "" if is_described else describe_training(card, training.metrics)
    write_descriptions(registry, number, summary)
    return number, is_new


def _adopt(registry: Registry, card: Card) -> None:
    """Give today's hash to a version that release 0.1.0 registered of this very model."""
    for number, version in registry.versions().items():
        if card.former_hash and version.tags.get("content_hash") == card.former_hash:
            tag = "content_hash", card.content_hash
            registry.client.set_model_version_tag(registry.study, str(number), *tag)


def _holding(registry: Registry, card: Card) -> dict[int, str]:
    """Return the versions that hold a model, each with its run."""
    return {
        number: version.run_id or ""
        for number, version in registry.versions().items()
        if version.tags.get("content_hash") == card.content_hash
    }


def _create_version(registry: Registry, card: Card, training: Training, run_id: str) -> None:
    logged = log_model(training.model)
    if registry.model() is None:
        registry.client.create_registered_model(registry.study)
    scores = {key: f"{training.metrics[key]:.4f}" for key in SCORES if key in training.metrics}
    tags = {key: value for key, value in _tags(card, training).items() if key in _ON_VERSIONS}
    # The hash arrives in one step with the version, so a crash cannot lead to a duplicate.
    registry.client.create_model_version(
        registry.study, logged.model_uri, run_id, scores | tags, model_id=logged.model_id
    )
    # A request that was sent twice can, and so can another workspace on the same server.
    for number, its_run in list(_holding(registry, card).items())[1:]:
        if its_run == run_id:
            registry.client.delete_model_version(registry.study, str(number))


def log_unregistered(registry: Registry, training: Training) -> None:
    """Record a leaky training once, tagged as such and without its model."""
    card = Card.load(training.model)
    settle_runs(registry)
    query = f"tags.content_hash = '{card.content_hash}' and attributes.status = 'FINISHED'"
    runs = registry.client.search_runs([registry.experiment_id()], query)
    if all("mlflow.parentRunId" in run.data.tags for run in runs):
        with _logged_run(registry, card, training):
            pass


def log_validation(
    registry: Registry, version: int, other: str, summary: Mapping[str, Any]
) -> None:
    """Record how a version did on another study."""
    tags = {"protocol": "external", "version": str(version), "tested_on": other}
    tags["simulated"] = str(summary["simulated"])
    tags[NOTE] = f"Version {version} against the labels of `{other}`: {score_line(summary)}."
    with _run(registry, f"version {version} on {other}", tags) as run_id:
        _log_scores(registry, run_id, summary)


@contextmanager
def _run(registry: Registry, name: str, tags: dict[str, str]) -> Iterator[str]:
    """Start a run in the study's experiment, as a child of any active run, and yield its id."""
    start = partial(mlflow.start_run, experiment_id=registry.experiment_id(), nested=True)
    with registry.as_default(), start(run_name=name, tags=tags) as run:
        yield run.info.run_id


def _tags(card: Card, training: Training) -> dict[str, str]:
    return {
        "model": card.model,
        "protocol": training.metrics["protocol"],
        "leaky": str(training.metrics["leaky"]),
        "simulated": str(card.simulated),
        "data_hash": card.data_hash,
        "content_hash": card.content_hash,
        "reviewed_epochs": str(training.metrics.get("n_reviewed", 0)),
        **training.tags,
    }


@contextmanager
def _logged_run(registry: Registry, card: Card, training: Training) -> Iterator[str]:
    """Log the parent run and its children, and yield the parent's id while it is active."""
    tags, folds = _tags(card, training), dict(list(training.folds.groupby("model")))
    inherited = {key: tags[key] for key in _ON_CHILDREN}
    if not training.metrics["leaky"]:
        del tags["content_hash"]  # Its version has it.
    tags |= writer_tag(registry) | {NOTE: describe_training(card, training.metrics)}
    with _run(registry, _run_name(registry.study, card, training), tags) as parent:
        registry.client.log_inputs(parent, [_dataset(registry.study, card)])
        mlflow.log_params(_flatten(card.settings.model_dump(mode="json", exclude_unset=True)))
        _log_scores(registry, parent, training.metrics, folds.get("champion"))
        for path in training.artifacts:
            mlflow.log_artifact(str(path))
        for model, scores in training.metrics["models"].items():
            note = "One of the competing models, on the same folds as its parent run."
            with _run(registry, model, inherited | {"model": model, NOTE: note}) as child:
                mlflow.log_params(scores["params"])
                _log_scores(registry, child, scores, folds[model])
                _log_curves(registry, child, training.curves.query("model == @model"))
        yield parent
    registry.client.delete_tag(parent, "workspace")  # Only an unfinished run needs it.


def _run_name(name: str, card: Card, training: Training) -> str:
    if card.simulated:
        name += " (simulated)"
    return f"{name} (leaky)" if training.metrics["leaky"] else name


def _dataset(study: str, card: Card) -> DatasetInput:
    """Name the study's data. The run's `data.dvc` gets that version of it back."""
    profile = {"n_subjects": len(card.subjects), "n_recordings": len(card.digests)}
    profile |= {"simulated": card.simulated}
    source = json.dumps({"uri": f"data/{study}"})
    dataset = Dataset(study, card.data_hash[:8], "local", source, profile=json.dumps(profile))
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def _log_scores(
    registry: Registry, run_id: str, scores: Mapping[str, Any], folds: pd.DataFrame | None = None
) -> None:
    """Log pooled scores, and each fold's as `fold_NAME` with the fold as the step."""
    left_out = ("models", "params", "stress_by_subject", "bouts_by_subject")
    pooled = _flatten({key: value for key, value in scores.items() if key not in left_out})
    values = [(key, value, 0) for key, value in pooled.items()]
    for fold, row in ({} if folds is None else folds.set_index("fold").to_dict("index")).items():
        values += [(key, value, fold) for key, value in _flatten(row, "fold_").items()]
    now = round(time.time() * 1e3)
    metrics = [
        Metric(key, value, now, step)
        for key, value, step in values
        if type(value) in (int, float) and not pd.isna(value)
    ]
    registry.client.log_batch(run_id, metrics)


def _log_curves(registry: Registry, run_id: str, curves: pd.DataFrame) -> None:
    points = curves.drop(columns="model").melt(["fold", "step"]).dropna().to_numpy()
    now = round(time.time() * 1e3)
    metrics = [Metric(f"{name}_{fold}", value, now, step) for fold, step, name, value in points]
    registry.client.log_batch(run_id, metrics)


def _flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + re.sub(r"[^\w-]", "_", key)  # MLflow allows few characters in a name.
        flat |= _flatten(value, f"{name}.") if value and type(value) is dict else {name: value}
    return flat


def writer_tag(registry: Registry) -> dict[str, str]:
    """Mark a run as this workspace's: on a shared server, another's may really be running."""
    place = f"{socket.gethostname()} {registry.root}"
    return {"workspace": hashlib.sha256(place.encode()).hexdigest()[:16]}


def settle_runs(registry: Registry) -> None:
    """Finish each unfinished training that got as far as its version, and delete our others."""
    client, experiments = registry.client, [registry.experiment_id()]
    for run in client.search_runs(experiments, "attributes.status != 'FINISHED'"):
        run_id = run.info.run_id
        if any(version.run_id == run_id for version in registry.versions().values()):
            client.set_terminated(run_id)
            continue
        if not writer_tag(registry).items() <= run.data.tags.items():
            continue
        for model in client.search_logged_models(experiments, f"source_run_id = '{run_id}'"):
            client.delete_logged_model(model.model_id)
        for child in client.search_runs(experiments, f"tags.mlflow.parentRunId = '{run_id}'"):
            client.delete_run(child.info.run_id)
        client.delete_run(run_id)  # Last, so that a kill in here leaves it to be found again.


def log_arrivals(registry: Registry, arrivals: Sequence[Arrival], files: Sequence[Path]) -> None:
    """Log the figures that MLflow lacks, and replace the run's files."""
    client, run_id, metrics = registry.client, _own_run(registry, "monitoring"), []
    for name in ("drift", *MEASURES):
        logged = {(each.step, each.value) for each in client.get_metric_history(run_id, name)}
        metrics += [
            Metric(name, value, _time_ms(arrival, name), step)
            for step, arrival in enumerate(arrivals)
            if (value := arrival.get(name)) is not None and (step, value) not in logged
        ]
    client.log_batch(run_id, metrics)
    moved = next((each for each in reversed(arrivals) if each["moved"]), None)
    warning = f"{moved['arrived'][:10]}: {moved['warning']}" if moved else "none"
    client.set_tag(run_id, "last_warning", warning[:5000])
    for file in files:
        client.log_artifact(run_id, str(file))
    client.set_terminated(run_id)


def log_analysis(registry: Registry, folder: Path, data_hash: str) -> None:
    """Replace the files of the analysis's run, and note the data and settings that made them."""
    client, run_id = registry.client, _own_run(registry, "analysis")
    _repository(registry, client.get_run(run_id).info.artifact_uri).delete_artifacts()
    client.log_artifacts(run_id, str(folder))
    stored = read_json(folder / "analysis.json")
    tags = {"data_hash": data_hash, "simulated": stored["analysis"]["simulated"]}
    tags |= {f"analysis.{key}": value for key, value in stored["settings"]["analysis"].items()}
    client.log_batch(run_id, tags=[RunTag(key, str(value)) for key, value in tags.items()])
    client.set_terminated(run_id)


def _own_run(registry: Registry, name: str) -> str:
    """Return the ID of this workspace's one run of that name."""
    client, experiment = registry.client, registry.experiment_id()
    workspace = writer_tag(registry)["workspace"]
    runs = client.search_runs([experiment], f"tags.{name} = '{workspace}'")
    tags = {name: workspace, NOTE: _ABOUT[name]}
    return str((runs[0] if runs else client.create_run(experiment, None, tags, name)).info.run_id)


def _time_ms(arrival: Arrival, name: str) -> int:
    """The changed share grows with the review, and of two values at one step the later counts."""
    time = datetime.now() if name == "changed" else datetime.fromisoformat(arrival["arrived"])
    return round(time.timestamp() * 1e3)
