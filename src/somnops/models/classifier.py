"""A model together with everything that is fitted before it."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import StandardScaler

from somnops.models.catalogue import model_kind


class EpochClassifier(ClassifierMixin, BaseEstimator):
    """Impute by the mean, scale if the model needs it, and classify rows of features.

    All that is fitted, apart from `estimator_`, is a plain array, which is how it is stored.

    Args:
        model: A name from the catalogue, such as `lightgbm`.
        params: Parameters of that model that differ from its defaults.
        seed: Seeds the model.
    """

    def __init__(
        self, model: str = "lightgbm", params: dict[str, Any] | None = None, seed: int = 0
    ) -> None:
        self.model = model
        self.params = params
        self.seed = seed

    def fit(self, x: np.ndarray, y: np.ndarray) -> Self:
        """Fit on (n_rows, n_features), which may hold NaN. One class alone needs no estimator."""
        self.classes_, codes = np.unique(y, return_inverse=True)
        with np.errstate(invalid="ignore", divide="ignore"):  # A feature may be NaN throughout.
            scaler = StandardScaler().fit(np.asarray(x, np.float32))
        self.mean_ = np.nan_to_num(scaler.mean_).astype(np.float32)
        self.scale_ = np.nan_to_num(scaler.scale_, nan=1).astype(np.float32)
        self.estimator_ = None
        if len(self.classes_) > 1:
            estimator = model_kind(self.model).build(self.seed).set_params(**self.params or {})
            with warnings.catch_warnings():
                # A cap on iterations is part of a candidate, and the search judges the result.
                warnings.simplefilter("ignore", ConvergenceWarning)
                self.estimator_ = estimator.fit(self.prepare(x), codes)
        return self

    def prepare(self, x: np.ndarray) -> np.ndarray:
        """Return the rows as the estimator sees them."""
        x = np.asarray(x, np.float32)
        x = np.where(np.isnan(x), self.mean_, x)
        return (x - self.mean_) / self.scale_ if model_kind(self.model).standardise else x

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        """Return (n_rows, n_classes), in the order of `classes_`."""
        if self.estimator_ is None:
            return np.ones((len(x), 1))
        proba = self.estimator_.predict_proba(self.prepare(x)).astype(np.float64)
        return proba / proba.sum(axis=1, keepdims=True)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Return the most probable class of each row."""
        return self.classes_[self.predict_proba(x).argmax(axis=1)]
