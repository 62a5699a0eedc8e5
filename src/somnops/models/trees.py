"""What ensembles of trees share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from somnops.models.kind import Cost, ModelKind, with_base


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
