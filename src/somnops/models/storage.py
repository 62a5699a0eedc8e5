"""A fitted classifier as a folder of JSON, arrays and its estimator's own format."""

import json
from pathlib import Path

import numpy as np

from somnops.models.catalogue import model_kind
from somnops.models.classifier import EpochClassifier

_ARGUMENTS = "classifier.json"
_ARRAYS = "classifier.npz"


def save_classifier(classifier: EpochClassifier, folder: Path) -> None:
    """Write a fitted classifier into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _ARGUMENTS).write_text(json.dumps(classifier.get_params(), indent=1))
    arrays = {name: value for name, value in vars(classifier).items() if type(value) is np.ndarray}
    np.savez(folder / _ARRAYS, allow_pickle=False, **arrays)
    if classifier.estimator_ is not None:
        storage = model_kind(classifier.model).storage
        storage.save(classifier.estimator_, folder / storage.file)


def load_classifier(folder: Path) -> EpochClassifier:
    """Read the classifier in `folder`."""
    classifier = EpochClassifier(**json.loads((folder / _ARGUMENTS).read_text()))
    with np.load(folder / _ARRAYS) as arrays:
        for name, array in arrays.items():
            setattr(classifier, name, array)
    storage = model_kind(classifier.model).storage
    several = len(classifier.classes_) > 1
    classifier.estimator_ = storage.load(folder / storage.file) if several else None
    return classifier
