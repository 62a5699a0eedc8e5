"""Logistic regression."""

from pathlib import Path

import numpy as np
from scipy.stats import loguniform
from sklearn.linear_model import LogisticRegression

from somnops.models.kind import ModelKind, Storage

_FITTED = ("coef_", "intercept_", "classes_")


def _save(estimator: LogisticRegression, path: Path) -> None:
    np.savez(path, **{name: getattr(estimator, name) for name in _FITTED})


def _load(path: Path) -> LogisticRegression:
    estimator = LogisticRegression()
    with np.load(path) as stored:
        vars(estimator).update({name: stored[name] for name in _FITTED})
    return estimator


LOGISTIC = ModelKind(
    lambda seed: LogisticRegression(C=0.03, max_iter=300, tol=1e-3, random_state=seed),
    {"C": loguniform(1e-3, 1)},
    standardise=True,
    storage=Storage("logistic.npz", _save, _load),
)
