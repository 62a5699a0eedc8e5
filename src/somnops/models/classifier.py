"""A model together with everything that is fitted around it."""

import warnings
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.validation import has_fit_parameter

from somnops.errors import InputError
from somnops.models.calibration import apply_temperature
from somnops.models.catalogue import model_kind

_BLOCK_VALUES = 2**17
"""So many values stay in the processor's cache."""


class EpochClassifier(ClassifierMixin, BaseEstimator):
    """Take some columns, impute by the mean, scale if the model needs it, classify and calibrate.

    All that is fitted, apart from `estimator_`, is a plain array, which is how it is stored.

    Args:
        model: A name from the catalogue, such as `lightgbm`.
        params: Parameters of that model that differ from its defaults.
        columns: The positions of the features to use; None for all.
        class_weights: Whether each class weighs the same in training. k-NN takes no weights.
        kernel_rows: The most rows that a kernel method is fitted on.
        temperature: Divides the log probabilities; see `fit_temperature`.
        seed: Seeds the model.
    """

    def __init__(
        self,
        model: str = "lightgbm",
        params: dict[str, Any] | None = None,
        *,
        columns: list[int] | None = None,
        class_weights: bool = False,
        kernel_rows: int = 5000,
        temperature: float = 1.0,
        seed: int = 0,
    ) -> None:
        self.model = model
        self.params = params
        self.columns = columns
        self.class_weights = class_weights
        self.kernel_rows = kernel_rows
        self.temperature = temperature
        self.seed = seed

    def fit(
        self,
        x: Any,
        y: np.ndarray,
        validation: tuple[Any, np.ndarray] | None = None,
        *,
        copy: bool = True,
    ) -> Self:
        """Fit on (n_rows, n_features), which may hold NaN, or on epochs if the model reads those.

        A net stops early on `validation`, rows of other subjects. One class needs no estimator.
        Without `copy`, `x` may be overwritten, which halves the memory.
        """
        self.classes_, codes = np.unique(y, return_inverse=True)
        if not model_kind(self.model).reads_signal:
            x, codes = self._fit_preparation(np.asarray(x, np.float32), codes)
        options: dict[str, Any] = {}
        if validation and (known := np.isin(validation[1], self.classes_)).any():
            held_codes = np.searchsorted(self.classes_, validation[1][known])
            options["validation"] = self.prepare(validation[0][known]), held_codes
        prepared = self.prepare(x, copy=copy)
        self.estimator_ = self._fit_estimator(prepared, codes, options) if codes.any() else None
        return self

    def prepare(self, x: Any, *, copy: bool = True) -> Any:
        """Return the rows as the estimator sees them: (n_rows, len(columns_)), or the epochs."""
        if model_kind(self.model).reads_signal:
            return x
        x = self._taken(np.asarray(x, np.float32))
        x = np.array(x, order="C", copy=(copy and self.columns is None) or None)
        for block in _blocks(x):
            np.copyto(block, self.mean_, where=np.isnan(block))
            if model_kind(self.model).standardise:
                block -= self.mean_
                block /= self.scale_
        return x

    def uncalibrated_proba(self, prepared: Any) -> np.ndarray:
        """Return the estimator's own probabilities; for SVC, the softmax of its decision values."""
        if self.estimator_ is None:
            return np.ones((len(prepared), 1))
        if hasattr(self.estimator_, "predict_proba"):
            proba = self.estimator_.predict_proba(prepared).astype(np.float64)
            return proba / proba.sum(axis=1, keepdims=True)
        margins = self.estimator_.decision_function(prepared)
        return softmax(margins if margins.ndim == 2 else np.c_[-margins, margins], axis=1)

    def predict_proba(self, x: Any) -> np.ndarray:
        """Return (n_rows, n_classes), in the order of `classes_`."""
        return apply_temperature(self.uncalibrated_proba(self.prepare(x)), self.temperature)

    def predict(self, x: Any) -> np.ndarray:
        """Return the most probable class of each row."""
        return self.classes_[self.predict_proba(x).argmax(axis=1)]

    def _taken(self, x: np.ndarray) -> np.ndarray:
        return x if self.columns is None else x[:, self.columns_]

    def _fit_preparation(self, x: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.columns_ = np.arange(x.shape[1]) if self.columns is None else np.array(self.columns)
        if model_kind(self.model).is_kernel and len(x) > self.kernel_rows:
            rows = _sample_of_each_class(codes, self.kernel_rows, self.seed)
            x, codes = x[rows], codes[rows]
        self.mean_, self.scale_ = _mean_and_scale(self._taken(x))
        return x, codes

    def _fit_estimator(self, prepared: Any, codes: np.ndarray, options: dict[str, Any]) -> Any:
        kind = model_kind(self.model)
        estimator = kind.build(self.seed).set_params(**self.params or {})
        estimator.set_params(**kind.suit(estimator, prepared.shape))
        if self.class_weights and has_fit_parameter(estimator, "sample_weight"):
            options["sample_weight"] = compute_sample_weight("balanced", codes)
        with warnings.catch_warnings():
            # A cap on iterations is part of a candidate, and the search judges the result.
            warnings.simplefilter("ignore", ConvergenceWarning)
            try:
                return kind.finish(estimator.fit(prepared, codes, **options))
            except Exception as error:  # Each library has its own errors for a bad parameter.
                if not self.params or isinstance(error, MemoryError):
                    raise
                raise InputError(
                    f"{self.model} cannot be fitted with {self.params}: {error} Check train.space."
                ) from None


def _blocks(x: np.ndarray) -> list[np.ndarray]:
    return np.array_split(x, 1 + x.size // _BLOCK_VALUES)


def _mean_and_scale(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what `StandardScaler` would, without its float64 copies of all of `x`."""
    blocks = _blocks(x)
    count = np.maximum(sum((~np.isnan(block)).sum(axis=0) for block in blocks), 1)
    mean = sum(np.nansum(block, axis=0, dtype=float) for block in blocks) / count
    spread = np.sqrt(sum(np.nansum((block - mean) ** 2, axis=0) for block in blocks) / count)
    scale = np.where(spread > 1e-12 * np.abs(mean), spread, 1)
    return mean.astype(np.float32), scale.astype(np.float32)


def _sample_of_each_class(codes: np.ndarray, limit: int, seed: int) -> np.ndarray:
    order = np.random.default_rng(seed).permutation(len(codes))
    one_of_each = order[np.unique(codes[order], return_index=True)[1]]
    return np.union1d(one_of_each, order[: max(0, limit - len(one_of_each))])
