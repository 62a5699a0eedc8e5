"""A model together with everything that is fitted around it."""

import warnings
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from somnops.errors import InputError
from somnops.models.catalogue import model_kind
from somnops.models.kind import ModelKind
from somnops.models.recurrent import Sequences
from somnops.models.smoothing import apply_temperature

_BLOCK_VALUES = 2**17
"""So many values stay in the processor's cache."""


class AdaptedParameterWarning(UserWarning):
    """A parameter that the caller gave was changed for the size of the training set."""


class EpochClassifier(ClassifierMixin, BaseEstimator):
    """Take some columns, impute by the mean, scale if the model needs it, classify and calibrate.

    Parameters
    ----------
    model : str
        A name that `train.models` takes, such as `lightgbm`.
    params : dict or None
        Parameters of that model that differ from its defaults.
    columns : list of int or None
        The positions of the features to use; None for all.
    class_weights : bool
        Whether each class weighs the same in training. k-NN takes no weights.
    kernel_rows : int
        The most rows that a kernel method is fitted on.
    temperature : float
        Divides the log probabilities.
    seed : int
        Seeds the model.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels.
    estimator_ : object or None
        The fitted model; None if there was a single class.
    adapted_params_ : dict
        Each parameter that `fit` changed for the size of the data, as (before, after).
    n_features_in_ : int
        The number of features given to `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if `fit` was given a frame whose column names are all strings. A frame with
        other names, or another order, is then refused.

    Examples
    --------
    >>> import pandas as pd
    >>> from somnops import EpochClassifier
    >>> x = pd.DataFrame({"delta": [0.2, 0.3, 0.8, 0.9], "alpha": [0.5, 0.4, 0.1, None]})
    >>> classifier = EpochClassifier("logistic", {"C": 1}).fit(x, ["W", "W", "N3", "N3"])
    >>> classifier.predict(pd.DataFrame({"delta": [0.85], "alpha": [0.05]})).tolist()
    ['N3']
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def kind(self) -> ModelKind:
        """What the model needs and offers."""
        return model_kind(self.model)

    def fit(
        self,
        x: Any,
        y: np.ndarray,
        validation: tuple[Any, np.ndarray] | None = None,
        *,
        copy: bool = True,
        sequences: Sequences | None = None,
        offset: np.ndarray | None = None,
    ) -> Self:
        """Fit the imputation, the scaling and the model.

        Parameters
        ----------
        x : array-like of shape (n_rows, n_features)
            May hold NaN. A net on the signal takes (n_rows, n_channels, n_samples) in µV.
        y : array-like of shape (n_rows,)
            The labels.
        validation : tuple of (x, y) or None
            Rows of other subjects, on which a net stops early.
        copy : bool
            If False, `x` and `sequences` may be overwritten, which halves the memory.
        sequences : Sequences or None
            The whole runs that the rows lie in, for a model that reads its neighbours.
        offset : array of shape (n_rows, n_classes) or None
            A stager's log-odds of the sorted labels, for a model that corrects them.

        Warns
        -----
        AdaptedParameterWarning
            If a value in `params` had to be changed for the size of the data.
        """
        if not self.kind.reads_signal:
            x, y = validate_data(self, x, y, dtype=np.float32, ensure_all_finite=False)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if not self.kind.reads_signal:
            x, codes = self._fit_preparation(x, codes)
            x = self._prepared(x, copy)
        options: dict[str, Any] = {}
        if validation and (known := np.isin(validation[1], self.classes_)).any():
            held_codes = np.searchsorted(self.classes_, validation[1][known])
            options["validation"] = self.prepare(validation[0][known]), held_codes
        if sequences:
            options["sequences"] = sequences._replace(x=self.prepare(sequences.x, copy=copy))
        if offset is not None:
            options["offset"] = offset
        self.adapted_params_: dict[str, tuple[Any, Any]] = {}
        self.estimator_ = self._fit_estimator(x, codes, options) if codes.any() else None
        return self

    def prepare(self, x: Any, *, copy: bool = True) -> Any:
        """Return the rows as the estimator sees them: (n_rows, len(columns_)), or the epochs."""
        check_is_fitted(self)
        if self.kind.reads_signal:
            return x
        lenient = {"ensure_all_finite": False, "ensure_min_samples": 0}
        x = validate_data(self, x, reset=False, dtype=np.float32, **lenient)
        return self._prepared(x, copy)

    def uncalibrated_proba(self, prepared: Any, run: np.ndarray | None = None) -> np.ndarray:
        """Return the estimator's own probabilities; for SVC, the softmax of its decision values."""
        if self.estimator_ is None:
            return np.ones((len(prepared), 1))
        if hasattr(self.estimator_, "predict_proba"):
            runs = (run,) if self.kind.reads_sequence else ()
            proba = self.estimator_.predict_proba(prepared, *runs).astype(np.float64)
            return proba / proba.sum(axis=1, keepdims=True)
        margins = self.estimator_.decision_function(prepared)
        return softmax(margins if margins.ndim == 2 else np.c_[-margins, margins], axis=1)

    def predict_proba(self, x: Any) -> np.ndarray:
        """Return (n_rows, n_classes), in the order of `classes_`."""
        return apply_temperature(self.uncalibrated_proba(self.prepare(x)), self.temperature)

    def predict(self, x: Any) -> np.ndarray:
        """Return the most probable class of each row."""
        codes = self.predict_proba(x).argmax(axis=1)
        return self.classes_[codes]

    def _prepared(self, x: np.ndarray, copy: bool) -> np.ndarray:
        taken = self._taken(x)
        x = np.array(taken, order="C", copy=(copy and taken is x) or None)
        for block in _blocks(x):
            np.copyto(block, self.mean_, where=np.isnan(block))
            if self.kind.standardise:
                block -= self.mean_
                block /= self.scale_
        return x

    def _taken(self, x: np.ndarray) -> np.ndarray:
        is_all = self.columns is None or np.array_equal(self.columns_, np.arange(x.shape[1]))
        return x if is_all else x[:, self.columns_]

    def _fit_preparation(self, x: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.columns_ = np.arange(x.shape[1]) if self.columns is None else np.array(self.columns)
        if (n_rows := self.kind.n_training_rows(len(x), self.kernel_rows)) < len(x):
            rows = _sample_of_each_class(codes, n_rows, self.seed)
            x, codes = x[rows], codes[rows]
        self.mean_, self.scale_ = _mean_and_scale(self._taken(x))
        return x, codes

    def _adapt_params(self, estimator: Any, shape: tuple[int, ...]) -> None:
        for key, after in self.kind.adapt_params(estimator, shape).items():
            if (before := estimator.get_params().get(key)) != after:
                estimator.set_params(**{key: after})
                self.adapted_params_[key] = before, after
                if key in (self.params or {}):
                    message = adaptation_message(self.model, key, before, after)
                    warnings.warn(message, AdaptedParameterWarning, stacklevel=4)

    def _fit_estimator(self, prepared: Any, codes: np.ndarray, options: dict[str, Any]) -> Any:
        estimator = self.kind.build(self.seed).set_params(**self.params or {})
        self._adapt_params(estimator, prepared.shape)
        if self.class_weights and has_fit_parameter(estimator, "sample_weight"):
            options["sample_weight"] = compute_sample_weight("balanced", codes)
        with warnings.catch_warnings():
            # A cap on iterations is part of a candidate, and the search judges the result.
            warnings.simplefilter("ignore", ConvergenceWarning)
            try:
                return self.kind.finish(estimator.fit(prepared, codes, **options))
            except Exception as error:  # Each library has its own errors for a bad parameter.
                if not self.params or isinstance(error, MemoryError):
                    raise
                raise InputError(
                    f"{self.model} cannot be fitted with {self.params}: {error} Check train.space."
                ) from None


def adaptation_message(model: str, key: str, before: Any, after: Any) -> str:
    after = f"{after:.3g}" if isinstance(after, float) else after
    return f"For the size of the data, {key} of {model} was changed from {before} to {after}."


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
