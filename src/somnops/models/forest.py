"""Random forest."""

from typing import Any

import numpy as np
from scipy.stats import randint
from sklearn.ensemble import RandomForestClassifier

from somnops.models.trees import TreeEnsemble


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
