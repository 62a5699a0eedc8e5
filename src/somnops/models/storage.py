"""A fitted classifier as a folder of JSON, arrays and its estimator's own format."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from somnops._plugins import import_name
from somnops.models.catalogue import MODELS
from somnops.models.classifier import EpochClassifier
from somnops.models.kind import SKOPS
from somnops.models.smoothing import Smoother
from somnops.models.stager import Average, FittedModel, average_of

_ARGUMENTS = "classifier.json"
_ARRAYS = "classifier.npz"
_STAGER = "stager.json"
_FIRST_PASS = "first_pass"


def save_stager(stager: FittedModel, folder: Path) -> None:
    stored: dict[str, Any] = {
        "n_classes": stager.n_classes,
        "previous_stage": stager.previous_stage,
    }
    stored["smoother"] = stager.smoother and asdict(stager.smoother)
    if isinstance(stager, Average):
        stored |= {"n_members": len(stager.members), "temperature": stager.temperature}
        for number, member in enumerate(stager.members):
            save_stager(member, folder / f"member{number}")
    else:
        save_classifier(stager.classifier, folder)
        if stager.first_pass is not None:
            save_classifier(stager.first_pass, folder / _FIRST_PASS)
    (folder / _STAGER).write_text(json.dumps(stored))


def load_stager(folder: Path) -> FittedModel:
    stored = json.loads((folder / _STAGER).read_text())
    smoother = Smoother(**stored["smoother"]) if stored["smoother"] else None
    if "n_members" in stored:
        members = [load_stager(folder / f"member{n}") for n in range(stored["n_members"])]
        return replace(average_of(members, stored["temperature"]), smoother=smoother)
    has_first_pass = stored["previous_stage"] == "predicted"
    return FittedModel(
        load_classifier(folder),
        stored["n_classes"],
        stored["previous_stage"],
        load_classifier(folder / _FIRST_PASS) if has_first_pass else None,
        smoother,
    )


def save_classifier(classifier: EpochClassifier, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _ARGUMENTS).write_text(json.dumps(classifier.get_params(), indent=1))
    # All that is fitted is an array, but for the estimator. Text as objects would need a pickle.
    arrays = {
        name: np.array(value.tolist()) if value.dtype == object else value
        for name, value in vars(classifier).items()
        if type(value) is np.ndarray
    }
    if hasattr(classifier, "n_features_in_"):
        arrays["n_features_in_"] = np.array(classifier.n_features_in_)
    np.savez(folder / _ARRAYS, allow_pickle=False, **arrays)
    if classifier.estimator_ is not None:
        storage = classifier.kind.storage
        storage.save(classifier.estimator_, folder / storage.file)


def load_classifier(folder: Path) -> EpochClassifier:
    classifier = EpochClassifier(**json.loads((folder / _ARGUMENTS).read_text()))
    with np.load(folder / _ARRAYS) as arrays:
        for name, array in arrays.items():
            setattr(classifier, name, array if array.ndim else array.item())
    is_fitted = len(classifier.classes_) > 1 and classifier.kind.learns
    classifier.estimator_ = _load_estimator(classifier, folder) if is_fitted else None
    return classifier


def _load_estimator(classifier: EpochClassifier, folder: Path) -> Any:
    storage = classifier.kind.storage
    if storage is SKOPS and (plugins := MODELS.plugins([classifier.model])):
        # Whoever installed the package trusts its classes, and those that it is built of.
        return storage.load(folder / storage.file, ("sklearn", import_name(plugins[0])))
    return storage.load(folder / storage.file)
