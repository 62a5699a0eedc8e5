"""Ensembles of trees: a random forest, and boosting. LightGBM and XGBoost are imported on use."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier

from somnops.models.kind import Cost, ModelKind, Storage, with_base
from somnops.models.openmp import import_booster

_LEAST_PER_TREE = 8
_MOST_VALUES_PER_ROUND = 4e7
_ROWS_FOR_BINS = 5000


class TreeEnsemble(ModelKind, ABC):
    """A model that is explained by tree SHAP, and whose cost follows from its trees' leaves."""

    @abstractmethod
    def leaves(self, estimator: Any) -> Any:
        """Return the number of leaves of each tree."""

    def growth_cost(self, leaves: np.ndarray, n_features: int) -> tuple[float, float]:
        """Return the nanoseconds per row and level of a tree, and per fit, here for boosting."""
        return 4 + 0.1 * n_features, (1e4 + 50 * n_features) * leaves.sum()

    def cost(self, estimator: Any, n_features: int) -> Cost:
        leaves = np.array(self.leaves(estimator))
        depth = 1 + 1.3 * np.log2(leaves)  # Trees are not balanced.
        split, setup = self.growth_cost(leaves, n_features)
        predict, shap = 8 * depth.sum() + 5 * n_features, 6 * (leaves * depth**2).sum()
        return Cost(split * depth.sum(), predict, shap, setup)

    def exact_shap(self, estimator: Any, x: np.ndarray, background: np.ndarray) -> Any:
        from shap import TreeExplainer

        explainer = TreeExplainer(estimator)
        values = np.atleast_3d(explainer.shap_values(x, check_additivity=False))
        return with_base(values.transpose(0, 2, 1), np.ravel(explainer.expected_value))


class _Forest(TreeEnsemble):
    shap_scale = "probability"

    def leaves(self, estimator: Any) -> Any:
        return [tree.get_n_leaves() for tree in estimator.estimators_]

    def growth_cost(self, leaves: np.ndarray, n_features: int) -> tuple[float, float]:
        return 40 * n_features**0.5, 5e5 * len(leaves)

    def gains(self, estimator: Any, n_features: int) -> np.ndarray:
        return estimator.feature_importances_


RANDOM_FOREST = _Forest(
    lambda seed: RandomForestClassifier(min_samples_leaf=3, random_state=seed),
    {"min_samples_leaf": randint(2, 11), "max_depth": [10, 20, None]},
)


def _enough_features(estimator: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """A share of few features could be just one."""
    least = min(1.0, _LEAST_PER_TREE / shape[1])
    return {"colsample_bytree": max(estimator.colsample_bytree, least)}


class _Lightgbm(TreeEnsemble):
    def adapt_params(self, estimator: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        """On a large table each round draws its own rows, so all rows count at a bounded cost."""
        params = _enough_features(estimator, shape)
        if (share := _MOST_VALUES_PER_ROUND / (shape[0] * shape[1])) < 1:
            params["subsample"] = min(share, estimator.subsample)
            params["subsample_freq"] = estimator.subsample_freq or 1
            # Each of their values takes 12 bytes.
            params["subsample_for_bin"] = min(_ROWS_FOR_BINS, estimator.subsample_for_bin)
        return params

    def leaves(self, estimator: Any) -> Any:
        return estimator.numbers("num_leaves", int)

    def exact_shap(self, estimator: Any, x: np.ndarray, background: np.ndarray) -> Any:
        return estimator.booster_.predict(x, pred_contrib=True, num_threads=1)

    def gains(self, estimator: Any, n_features: int) -> np.ndarray:
        return estimator.booster_.feature_importance("gain")


class _Xgboost(TreeEnsemble):
    def leaves(self, estimator: Any) -> Any:
        return [tree.count("leaf=") for tree in estimator.get_booster().get_dump()]

    def exact_shap(self, estimator: Any, x: np.ndarray, background: np.ndarray) -> Any:
        from xgboost import DMatrix

        return estimator.get_booster().predict(DMatrix(x, nthread=1), pred_contribs=True)

    def gains(self, estimator: Any, n_features: int) -> np.ndarray:
        scores = estimator.get_booster().get_score(importance_type="total_gain")
        return np.array([scores.get(f"f{column}", 0.0) for column in range(n_features)])


class _GradientBoosting(TreeEnsemble):
    def leaves(self, estimator: Any) -> Any:
        return [int(nodes["is_leaf"].sum()) for nodes in _nodes(estimator)]

    def gains(self, estimator: Any, n_features: int) -> np.ndarray:
        nodes = np.concatenate(_nodes(estimator))
        splits = nodes[nodes["is_leaf"] == 0]
        return np.bincount(splits["feature_idx"], splits["gain"], n_features)


def _nodes(estimator: HistGradientBoostingClassifier) -> list[np.ndarray]:
    """Return each tree's nodes, to which scikit-learn gives no public access."""
    return [tree.nodes for trees in estimator._predictors for tree in trees]


def _lightgbm(seed: int) -> Any:
    return import_booster("lightgbm").LGBMClassifier(
        num_leaves=24,
        n_estimators=250,
        learning_rate=0.08,
        colsample_bytree=0.2,
        extra_trees=True,  # Random thresholds fit less of what is peculiar to a subject.
        reg_lambda=1.0,
        max_bin=31,
        deterministic=True,
        force_col_wise=True,
        enable_bundle=False,  # Looking for sparse features to merge takes seconds, and finds none.
        n_jobs=1,
        verbose=-1,
        random_state=seed,
    )


def _trees(text: str) -> Any:
    from somnops.models.lightgbm_trees import LightgbmTrees

    return LightgbmTrees(text)


def _load_xgboost(path: Path) -> Any:
    estimator = _xgboost(0)
    estimator.load_model(path)
    return estimator


def _xgboost(seed: int) -> Any:
    return import_booster("xgboost").XGBClassifier(
        n_estimators=100,
        learning_rate=0.1,
        max_depth=4,
        colsample_bytree=0.25,
        subsample=0.8,
        max_bin=64,
        n_jobs=1,
        random_state=seed,
    )


LIGHTGBM = _Lightgbm(
    _lightgbm,
    {
        "num_leaves": randint(8, 40),
        "learning_rate": loguniform(0.04, 0.15),
        "n_estimators": randint(120, 301),
        "colsample_bytree": uniform(0.1, 0.3),
        "min_child_samples": randint(10, 80),
    },
    storage=Storage(
        "lightgbm.txt",
        lambda trees, path: path.write_text(trees.text),
        lambda path: _trees(path.read_text()),
    ),
    finish=lambda estimator: _trees(estimator.booster_.model_to_string()),
    title="LightGBM",
)
XGBOOST = _Xgboost(
    _xgboost,
    {
        "max_depth": randint(3, 7),
        "learning_rate": loguniform(0.04, 0.2),
        "n_estimators": randint(60, 161),
        "colsample_bytree": uniform(0.1, 0.3),
    },
    storage=Storage("xgboost.ubj", lambda model, path: model.save_model(path), _load_xgboost),
    suit=_enough_features,
    title="XGBoost",
)
GRADIENT_BOOSTING = _GradientBoosting(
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
