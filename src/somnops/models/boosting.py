"""Boosted trees. LightGBM and XGBoost are imported only when they are used."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn.ensemble import HistGradientBoostingClassifier

from somnops.models.kind import ModelKind, Storage


def _lightgbm(seed: int) -> Any:
    from lightgbm import LGBMClassifier

    return LGBMClassifier(
        num_leaves=24,
        n_estimators=250,
        learning_rate=0.08,
        colsample_bytree=0.2,
        extra_trees=True,  # Random thresholds fit less of what is peculiar to a subject.
        reg_lambda=1.0,
        max_bin=31,
        deterministic=True,
        force_col_wise=True,
        n_jobs=1,
        verbose=-1,
        random_state=seed,
    )


class _StoredLightgbm:
    """LightGBM's own format restores the booster, but not the scikit-learn wrapper around it."""

    def __init__(self, path: Path) -> None:
        from lightgbm import Booster

        self.booster_ = Booster(model_str=path.read_text())

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        proba = np.asarray(self.booster_.predict(x, num_threads=1))
        return proba if proba.ndim == 2 else np.column_stack([1 - proba, proba])


def _save_lightgbm(estimator: Any, path: Path) -> None:
    path.write_text(estimator.booster_.model_to_string())


def _load_xgboost(path: Path) -> Any:
    estimator = _xgboost(0)
    estimator.load_model(path)
    return estimator


def _xgboost(seed: int) -> Any:
    from xgboost import XGBClassifier

    return XGBClassifier(
        n_estimators=100,
        learning_rate=0.1,
        max_depth=4,
        colsample_bytree=0.25,
        subsample=0.8,
        max_bin=64,
        n_jobs=1,
        random_state=seed,
    )


LIGHTGBM = ModelKind(
    _lightgbm,
    {
        "num_leaves": randint(8, 40),
        "learning_rate": loguniform(0.04, 0.15),
        "n_estimators": randint(120, 301),
        "colsample_bytree": uniform(0.1, 0.3),
        "min_child_samples": randint(10, 80),
    },
    storage=Storage("lightgbm.txt", _save_lightgbm, _StoredLightgbm),
)
XGBOOST = ModelKind(
    _xgboost,
    {
        "max_depth": randint(3, 7),
        "learning_rate": loguniform(0.04, 0.2),
        "n_estimators": randint(60, 161),
        "colsample_bytree": uniform(0.1, 0.3),
    },
    storage=Storage("xgboost.ubj", lambda model, path: model.save_model(path), _load_xgboost),
)
GRADIENT_BOOSTING = ModelKind(
    # Its own early stopping would validate on epochs of the training subjects.
    lambda seed: HistGradientBoostingClassifier(
        max_leaf_nodes=15, max_bins=63, min_samples_leaf=10, early_stopping=False, random_state=seed
    ),
    {
        "max_leaf_nodes": randint(6, 32),
        "learning_rate": loguniform(0.04, 0.2),
        "max_features": uniform(0.2, 0.8),
    },
)
